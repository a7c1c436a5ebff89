using Epsf.Fitting;

namespace Epsf.Joint.Views;

/// <summary>The fit to one view's pixels alone, with the ePSF held.</summary>
/// <param name="Parameters">The fitted parameters.</param>
/// <param name="Information">JᵀWJ there, where J is the model's derivative and W the weights of the pixels.</param>
/// <param name="Gradient">JᵀWr there, for the residuals r. It is not zero, since the sky has a prior.</param>
/// <param name="Misfit">How large the residuals are.</param>
internal sealed record ViewFit(
    ViewParameters Parameters,
    Matrix4 Information = default,
    ViewParameters Gradient = default,
    Misfit Misfit = default);

/// <summary>
/// One view of a star, which is its cutout from one frame, as it stands at some point of the solve. It never changes:
/// <see cref="ViewSet"/> replaces it with a newer one.
/// </summary>
/// <param name="Given">The star as the caller gave it.</param>
/// <param name="Frame">The index of its frame among those that have views.</param>
/// <param name="Fit">The fit to it alone.</param>
internal sealed record View(Star Given, int Frame, ViewFit Fit)
{
    // A view has four parameters, so it needs more unmasked pixels than that.
    private const int LeastPixels = 5;

    private static readonly double[] ConstantTerm = [1];

    /// <summary>The value here of each of the ePSF's terms.</summary>
    public double[] Factors { get; init; } = ConstantTerm;

    /// <summary>What its star's other views say of it.</summary>
    public Tie Tie { get; init; } = Tie.None;

    /// <summary>A factor of 0 to 1 in the weights of all its pixels. Its fit's information leaves this out.</summary>
    public double Weight { get; init; } = 1;

    /// <summary>A factor in the caller's variances, for a frame that is noisier or quieter than the rest.</summary>
    public double NoiseFactor { get; init; } = 1;

    /// <summary>Why it is not used at present, if it is not.</summary>
    public Rejection Rejection { get; init; }

    /// <summary>Whether the rejection is final, so that the view is no longer fitted.</summary>
    public bool IsDropped { get; private init; }

    public bool IsUsed => Rejection == Rejection.None;

    /// <summary>Whether its fit found a star, though perhaps one that the ePSF fits too badly to be used.</summary>
    public bool IsMeasured =>
        Rejection is not (Rejection.Excluded or Rejection.Masked or Rejection.NoStar or Rejection.LeftCutout);

    public Cutout Cutout => Given.Cutout;

    /// <summary>The flux by its own fit.</summary>
    public double Flux => Fit.Parameters.Flux;

    /// <summary>The centre in the cutout, by its own fit.</summary>
    public Point Center => Fit.Parameters.Center;

    /// <summary>Where that is on the detector.</summary>
    public Point Place => Given.Origin + Center;

    /// <summary>
    /// How much it tells of the ePSF beside other views: the precision of its log flux, if it is used.
    /// </summary>
    public double Influence => IsUsed ? Weight * ViewParameters.DiagonalOf(Fit.Information).LogFlux : 0;

    /// <summary>A view at its given centre, with unit flux. It is dropped if it is excluded or mostly masked.</summary>
    public static View Of(Star star, int frame)
    {
        var view = new View(star, frame, new ViewFit(new ViewParameters(logFlux: 0, star.Center, sky: 0)));
        if (star.IsExcluded)
        {
            return view.Dropped(Rejection.Excluded);
        }

        return HasEnoughPixels(star.Cutout) ? view : view.Dropped(Rejection.Masked);
    }

    /// <summary>This view, rejected for good.</summary>
    public View Dropped(Rejection reason) => this with { Rejection = reason, IsDropped = true };

    private static bool HasEnoughPixels(Cutout cutout)
    {
        var count = 0;
        for (var y = 0; y < cutout.Shape.Y && count < LeastPixels; y++)
        {
            for (var x = 0; x < cutout.Shape.X; x++)
            {
                count += double.IsNaN(cutout[y, x]) ? 0 : 1;
            }
        }

        return count >= LeastPixels;
    }
}
