using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>
/// How an ePSF differs from another. Their centres and flux scales are conventions, so those are made to agree first.
/// </summary>
/// <param name="Shift">Where the other's centre is on this one, in pixels.</param>
/// <param name="Scale">The factor that brings this one to the other's flux scale.</param>
/// <param name="Values">This one, aligned, in units of the other's peak. The grid has 4 points per pixel.</param>
/// <param name="Difference">Those values minus the other's.</param>
public sealed record Alignment(Point Shift, double Scale, Grid Values, Grid Difference)
{
    // The tables have the default oversampling of an ePSF.
    private const int Oversampling = 4;

    // In pixels. This limits the time that large ePSFs take.
    private const double LargestRadius = 25;

    // In pixels. The linear model of a sharp ePSF holds for about this far.
    private const double LongestStep = 0.25;

    // Enough steps to move by a pixel or two, and then converge.
    private const int Steps = 12;

    // In pixels. Slopes are differences over this distance, which is small beside any detail of an ePSF.
    private const double SlopeStep = 1e-3;

    /// <summary>The largest difference, as a fraction of the peak.</summary>
    public double LargestDifference => Simd.MaxMagnitude(Difference.Values);

    /// <summary>Finds the shift d and scale s that minimise Σ (s Ψ(x + d) - Ψ_other(x))², by Gauss-Newton.</summary>
    /// <param name="epsf">The ePSF to align.</param>
    /// <param name="other">The ePSF to align it with.</param>
    /// <param name="reach">How far both extend, in pixels. The sum stops a pixel short, to leave room to shift.</param>
    internal static Alignment Of(IStarShape epsf, IStarShape other, double reach)
    {
        var halfSide = (int)(Oversampling * Math.Clamp(reach - 1, 1, LargestRadius));
        var target = Tabulate(other, new Point(0, 0), halfSide);
        var shift = new Point(0, 0);
        for (var step = 0; step < Steps; step++)
        {
            var move = GaussNewtonStep(epsf, shift, target, halfSide);
            if (move.IsFinite)
            {
                shift += Math.Min(1, LongestStep / move.Length) * move;
            }
        }

        var values = Tabulate(epsf, shift, halfSide);
        var scale = Simd.Dot(values.Values, target.Values) / Simd.Dot(values.Values, values.Values);
        var peak = target.Values.ToArray().Max();
        Simd.Scale(values.Values, scale / peak);
        var difference = new Grid(values.Shape);
        Simd.Combine(difference.Values, 1, values.Values, -1 / peak, target.Values);
        return new Alignment(shift, scale, values, difference);
    }

    /// <summary>Fits a Ψ + b ∂Ψ/∂x + c ∂Ψ/∂y to the target. The shift should then change by (b, c) / a.</summary>
    private static Point GaussNewtonStep(IStarShape epsf, Point shift, Grid target, int halfSide)
    {
        var values = Tabulate(epsf, shift, halfSide);
        var slopeX = Slope(new Point(SlopeStep, 0));
        var slopeY = Slope(new Point(0, SlopeStep));

        // There are three unknowns, so the fourth row only keeps the matrix invertible.
        var normal = new Matrix4(Products(values), Products(slopeX), Products(slopeY), Matrix4.Identity.R3);
        var solution = normal.Inverse * Products(target);
        var (a, b, c) = (solution[0], solution[1], solution[2]);
        return 1 / a * new Point(b, c);

        Grid Slope(Point step)
        {
            var slope = Tabulate(epsf, shift + step, halfSide);
            Simd.Combine(slope.Values, 1 / SlopeStep, slope.Values, -1 / SlopeStep, values.Values);
            return slope;
        }

        Quad Products(Grid grid) => Vector256.Create(
            Simd.Dot(values.Values, grid.Values),
            Simd.Dot(slopeX.Values, grid.Values),
            Simd.Dot(slopeY.Values, grid.Values),
            0);
    }

    /// <summary>An ePSF on a square grid, with some number of gridpoints on each side of a middle point.</summary>
    private static Grid Tabulate(IStarShape epsf, Point middle, int halfSide)
    {
        var shape = new Shape(2 * halfSide + 1, 2 * halfSide + 1);
        const double Spacing = 1.0 / Oversampling;
        return Grid.Tabulate(shape, (y, x) => epsf.ValueAt(middle + Spacing * new Point(x - halfSide, y - halfSide)));
    }
}
