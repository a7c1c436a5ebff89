using Epsf.Building;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>Finds the centre of a box cut from an ePSF, in grid steps. One instance serves boxes of one shape.</summary>
internal sealed class Centroids(Shape box, Shape oversampling)
{
    private const int MaxSteps = 50;
    private const double Accuracy = 1e-7;

    private readonly BicubicSpline? spline = box.Shorter >= BicubicSpline.MinSize ? new(box) : null;
    private SymmetryCenter? symmetry;

    /// <summary>The centre by some convention, or the centre of mass where that has no answer in the box.</summary>
    public Point Find(Grid values, Centering centering)
    {
        if (centering == Centering.CenterOfMass || spline is null)
        {
            return CenterOfMass(values);
        }

        spline.Fit(values);
        var center = centering == Centering.HalfPixel ? HalfPixel(values, spline) : (symmetry ??= new(box)).Find(values, spline);
        return center ?? CenterOfMass(values);
    }

    private static Point CenterOfMass(Grid values)
    {
        var (moment, mass) = (default(Point), 0.0);
        for (var y = 0; y < values.Rows; y++)
        {
            for (var x = 0; x < values.Columns; x++)
            {
                (moment, mass) = (moment + values[y, x] * new Point(x, y), mass + values[y, x]);
            }
        }

        return 1 / mass * moment;
    }

    /// <summary>Newton's method on the two differences across a pixel, from the highest gridpoint.</summary>
    private Point? HalfPixel(Grid values, BicubicSpline surface)
    {
        var (y, x) = values.Peak();
        Point center = new(x, y), halfX = new(oversampling.X / 2.0, 0), halfY = new(0, oversampling.Y / 2.0);
        for (var step = 0; step < MaxSteps && surface.Covers(center - halfX - halfY) && surface.Covers(center + halfX + halfY); step++)
        {
            var imbalance = new Point(
                surface.ValueAt(center + halfX, out var right) - surface.ValueAt(center - halfX, out var left),
                surface.ValueAt(center + halfY, out var up) - surface.ValueAt(center - halfY, out var down));
            var move = new Matrix2(right.X - left.X, right.Y - left.Y, up.X - down.X, up.Y - down.Y).Inverse * imbalance;
            center -= Math.Min(1, 0.5 / move.InPixels(oversampling).Length) * move;
            if (move.Length < Accuracy)
            {
                return center;
            }
        }

        return null;
    }
}
