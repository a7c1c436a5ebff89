using Epsf.Building;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>What the joint solve made of one view.</summary>
/// <param name="Rejection">Why it was left out, if it was.</param>
/// <param name="Weight">A factor from 0 to 1 in the weights that its noise gives its pixels.</param>
/// <param name="Sky">The sky left in its cutout.</param>
/// <param name="FluxStrays">Whether its flux disagrees with its star's other views, so that it was untied.</param>
/// <param name="CenterStrays">The same for its place on the sky.</param>
public readonly record struct JointStar(
    Rejection Rejection, double Weight, double Sky, bool FluxStrays, bool CenterStrays)
{
    internal static JointStar Of(View view) => new(
        view.Rejection,
        Weight: view.IsUsed ? view.Weight : 0,
        Sky: view.IsDropped ? double.NaN : view.Fit.Parameters.Sky,
        FluxStrays: view.IsUsed && view.Tie.IsVariable,
        CenterStrays: view.IsUsed && view.Tie.IsMisplaced);
}

/// <summary>The correction to one frame of linked stars, relative to the typical frame.</summary>
/// <param name="Frame">The frame's number in the links.</param>
/// <param name="Views">The views that it rests on, or 0 if they were too few to find it.</param>
/// <param name="Scale">The factor by which stars are brighter in it.</param>
/// <param name="Offset">Where stars are, minus where its WCS puts them, in pixels.</param>
public readonly record struct JointFrame(int Frame, int Views, double Scale, Point Offset)
{
    internal static JointFrame Of(FrameOffset frame) =>
        new(frame.Frame, frame.ViewCount, Scale: frame.Offset.Flux, frame.Offset.Center);
}

/// <summary>An ePSF from the joint solve, and how it came about.</summary>
/// <param name="Model">The ePSF, as accurate as it was solved. If it varies, this is that of a typical star.</param>
/// <param name="Epsf">Its values on the grid that was asked for. The star's centre is the middle.</param>
/// <param name="Errors">Its uncertainty.</param>
/// <param name="Stars">The views' fluxes and centres, in the order given.</param>
/// <param name="Details">What else was found about each.</param>
/// <param name="Frames">The corrections to the frames.</param>
/// <param name="Passes">Every step.</param>
public sealed record JointResult(
    EpsfModel Model,
    Grid Epsf,
    Uncertainty Errors,
    IReadOnlyList<StarFit> Stars,
    IReadOnlyList<JointStar> Details,
    IReadOnlyList<JointFrame> Frames,
    IReadOnlyList<BuildPass> Passes)
{
    /// <summary>The ePSF of every star, or null if <see cref="Model"/> serves for all.</summary>
    public VaryingEpsf? Varying { get; internal init; }

    /// <summary>The amplitudes of the frame modes, by the number of the frame.</summary>
    public IReadOnlyDictionary<int, IReadOnlyList<double>> Amplitudes { get; internal init; } = null!;

    /// <summary>The distortion that the WCSs lack, if one was fitted.</summary>
    public Distortion? Distortion { get; internal init; }

    /// <summary>The FWHM along the narrowest axis, in pixels.</summary>
    public double Fwhm { get; internal init; }

    /// <summary>
    /// How well dithers spread each linked star over pixel phase: 0 for not at all, and 1 for evenly.
    /// </summary>
    public double DitherSpread { get; internal init; }

    /// <summary>The RMS difference between real stars at the peak, beyond their noise, as a fraction of it.</summary>
    public double StarScatter { get; internal init; }

    /// <inheritdoc cref="BuildResult.CenterAsymmetry"/>
    public Point? CenterAsymmetry { get; internal init; }

    /// <summary>For each of <see cref="JointOptions.Folds"/>, the components that the other stars give.</summary>
    internal IReadOnlyList<Grid[]> WithoutFolds { get; init; } = [];

    /// <summary>The solved spline behind <see cref="Model"/>.</summary>
    internal TensorSpline Spline { get; init; } = null!;
}
