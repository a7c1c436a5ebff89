using Epsf.Building;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>
/// A caller's own code in the loop. All of it runs on the caller's thread, and may throw to stop the build.
/// </summary>
internal sealed record BuildHooks
{
    /// <summary>Called several times a second.</summary>
    public Action? Poll { get; init; }

    /// <summary>Called after each pass.</summary>
    public Action<BuildPass>? Progress { get; init; }

    /// <summary>Rejects outlying samples, in place of the built-in sigma clip.</summary>
    public ExternalClip? Clip { get; init; }

    /// <summary>Finds the centre of a box cut from the ePSF, in place of the built-in conventions.</summary>
    public Func<Grid, Point>? Centroid { get; init; }

    /// <summary>
    /// Interpolates one ePSF for the core's fitter, or returns null to leave the fits to <see cref="Fitter"/>.
    /// </summary>
    public Func<Grid, EpsfModel?>? Model { get; init; }

    /// <summary>Makes the fitter for one ePSF.</summary>
    public Func<Grid, ExternalFitter>? Fitter { get; init; }
}
