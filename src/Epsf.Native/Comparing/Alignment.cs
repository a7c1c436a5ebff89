using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>How an ePSF differs from another, once their centres and flux scales, which are conventions, are made to agree.</summary>
/// <param name="Shift">Where the other's centre is on this one, in pixels.</param>
/// <param name="Scale">The factor that brings this one to the other's flux scale.</param>
/// <param name="Values">This one, aligned, in units of the other's peak. The grid has 4 points per pixel.</param>
/// <param name="Difference">The same, less the other.</param>
public sealed record Alignment(Point Shift, double Scale, Grid Values, Grid Difference)
{
    private const int Step = 4, Steps = 12;
    private const double Nudge = 1e-3, LongestMove = 0.25, MostReach = 25;

    /// <summary>The largest difference, as a fraction of the peak.</summary>
    public double LargestDifference => Simd.MaxMagnitude(Difference.Values);

    /// <summary>Least squares, by Gauss-Newton, out to a pixel short of some reach.</summary>
    internal static Alignment Of(IStarShape epsf, IStarShape other, double reach)
    {
        var half = (int)(Step * Math.Clamp(reach - 1, 1, MostReach));
        var (target, shift) = (Table(other, default), default(Point));
        var peak = target.Values.ToArray().Max();
        for (var step = 0; ; step++)
        {
            var values = Table(epsf, shift);
            var scale = Simd.Dot(values.Values, target.Values) / Simd.Dot(values.Values, values.Values);
            if (step == Steps)
            {
                Simd.Scale(values.Values, scale / peak);
                Simd.Combine(target.Values, 1, values.Values, -1 / peak, target.Values);
                return new(shift, scale, values, target);
            }

            Grid[] columns = [values, Slope(values, new(Nudge, 0)), Slope(values, new(0, Nudge))];
            var best = new Matrix4(Products(columns[0]), Products(columns[1]), Products(columns[2]), Matrix4.Identity.R3).Inverse * Products(target);
            var move = 1 / best[0] * new Point(best[1], best[2]);
            shift += move.IsFinite ? Math.Min(1, LongestMove / move.Length) * move : default;

            Quad Products(Grid grid) => Vector256.Create(Simd.Dot(columns[0].Values, grid.Values), Simd.Dot(columns[1].Values, grid.Values), Simd.Dot(columns[2].Values, grid.Values), 0);
        }

        Grid Table(IStarShape shape, Point at) => Grid.Tabulate(new(2 * half + 1, 2 * half + 1), (y, x) => shape.ValueAt(at + 1.0 / Step * new Point(x - half, y - half)));

        Grid Slope(Grid values, Point nudge)
        {
            var moved = Table(epsf, shift + nudge);
            Simd.Combine(moved.Values, 1 / Nudge, moved.Values, -1 / Nudge, values.Values);
            return moved;
        }
    }
}
