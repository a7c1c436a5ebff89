using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>What eliminates a view's deviation δ: stage 2 in the notes of <see cref="StarEliminator"/>.</summary>
/// <param name="Width">The prior σ of δ in each parameter, or zero where that is too small to matter.</param>
/// <param name="Factor">F, where FᵀF is the covariance of δ if all else were known.</param>
/// <param name="Remainder">K, which gives what is left for the view's star.</param>
internal readonly record struct ViewDeviation(ViewParameters Width, Matrix4 Factor, Matrix4 Remainder)
{
    // A deviation whose prior variance is under this fraction of its error's changes nothing.
    private const double Negligible = 0.01;

    // The precision of a very weak prior on a star's parameters, which keeps its block invertible.
    private const double StarDamping = 1e-6;

    /// <summary>A star's block C before any view is added. A star has no sky, so that element only pads it.</summary>
    public static Matrix4 StarPrior => new ViewParameters(StarDamping, StarDamping, StarDamping, sky: 1).Diagonal;

    /// <param name="width">The widths of the view's tie.</param>
    /// <param name="information">V, the information of the view's own fit.</param>
    public static ViewDeviation Of(ViewParameters width, in Matrix4 information)
    {
        var relativeVariance = width * width * ViewParameters.DiagonalOf(information);
        var matters = Vector256.GreaterThan(relativeVariance.Values, Vector256.Create(Negligible));
        width = new ViewParameters(matters & width.Values);

        var scale = width.Diagonal;
        var factor = (Matrix4.Identity + scale * information * scale).InverseFactor() * scale;
        return new ViewDeviation(width, factor, Matrix4.Identity - information * factor.Transposed * factor);
    }
}
