using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>One part bₖ Φₖ of the ePSF, when that is written as Σ bₖ Φₖ with factors bₖ that are orthonormal.</summary>
/// <remarks>
/// The ePSF's own factors, such as 1, x and x², are correlated over the views, so solving for one component at a time
/// would converge slowly. With orthonormal factors the parts barely interact. The first part is the views' mean ePSF,
/// and an ePSF that does not vary has no other.
/// </remarks>
internal sealed class Direction
{
    private readonly OrthonormalFactors factors;
    private readonly int index;

    private Direction(OrthonormalFactors factors, int index, Grid shape)
    {
        this.factors = factors;
        this.index = index;
        Shape = shape;
    }

    /// <summary>The coefficients of Φₖ.</summary>
    public Grid Shape { get; }

    /// <summary>Splits an ePSF into its parts, one for each component.</summary>
    public static Direction[] Of(EpsfComponents epsf, IReadOnlyList<View> views)
    {
        if (!epsf.Varies)
        {
            return [new Direction(OrthonormalFactors.Constant, 0, epsf.Typical)];
        }

        double[] weights = [.. views.Select(view => view.Influence)];
        var factors = OrthonormalFactors.Of([.. views.Select(view => view.Factors)], weights)
            ?? throw BadInput.Error(
                $"The usable stars are too few or too alike to tell {epsf.Count} components of the ePSF apart. "
                + "Lower the degrees or the number of frame modes, or use \"auto\".");

        // Since aᵢ = Σ L[i, k] bₖ, the ePSF Σ aᵢ Ψᵢ has Φₖ = Σ L[i, k] Ψᵢ.
        var directions = new Direction[epsf.Count];
        for (var k = 0; k < epsf.Count; k++)
        {
            var shape = new Grid(epsf.Typical.Shape);
            for (var i = k; i < epsf.Count; i++)
            {
                Simd.AddScaled(shape.Values, factors.Loading(i, k), epsf.Components[i].Values);
            }

            directions[k] = new Direction(factors, k, shape);
        }

        return directions;
    }

    /// <summary>The factor bₖ in one view.</summary>
    public double FactorIn(View view) => factors.Value(index, view.Factors);

    /// <summary>Changes the components of the ePSF that this is a part of, so that the part has a new shape.</summary>
    public void ReplaceIn(EpsfComponents epsf, Grid newShape)
    {
        if (!epsf.Varies)
        {
            epsf.Typical = newShape;
            return;
        }

        for (var i = 0; i <= index; i++)
        {
            var share = factors.Share(index, i);
            Simd.AddScaled(epsf.Components[i].Values, share, newShape.Values);
            Simd.AddScaled(epsf.Components[i].Values, -share, Shape.Values);
        }
    }
}
