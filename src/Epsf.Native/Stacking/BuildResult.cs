using Epsf.Fitting;

namespace Epsf.Building;

/// <summary>How far the stars moved in one pass, in pixels.</summary>
/// <param name="ConvergedFraction">The fraction of fitted stars that settled.</param>
/// <param name="MaxShift">The largest move, after the common shift is subtracted.</param>
/// <param name="CommonShift">The median move, which comes from recentring.</param>
/// <param name="FailedFits">The number of stars whose fit failed.</param>
/// <param name="Converged">Whether the stopping rule is met.</param>
public readonly record struct Settling(
    double ConvergedFraction,
    double MaxShift,
    double CommonShift,
    int FailedFits,
    bool Converged);

/// <summary>One pass of the loop.</summary>
/// <param name="Epsf">The ePSF after it.</param>
/// <param name="IsRefinement">Whether it came after the main loop.</param>
/// <param name="Settling">How far the stars moved.</param>
public sealed record BuildPass(Grid Epsf, bool IsRefinement, Settling Settling);

/// <summary>A built ePSF, and how it came about.</summary>
/// <param name="Epsf">The ePSF's values. The star's centre is the middle of the grid.</param>
/// <param name="Stars">The stars, in the order given.</param>
/// <param name="Passes">Every pass.</param>
/// <param name="Kernel">The last smoothing kernel, if any.</param>
/// <param name="FitBox">The last fit box, or null for whole cutouts.</param>
/// <param name="CenterAsymmetry">
/// The centre of mass minus the centre of symmetry, in pixels. It is null if the grid is too small to measure them.
/// </param>
/// <param name="Concerns">Reasons to doubt the ePSF.</param>
public sealed record BuildResult(
    Grid Epsf,
    IReadOnlyList<StarFit> Stars,
    IReadOnlyList<BuildPass> Passes,
    Grid? Kernel,
    Shape? FitBox,
    Point? CenterAsymmetry,
    BuildConcerns Concerns);
