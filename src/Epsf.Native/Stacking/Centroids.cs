using Epsf.Building;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>Finds the centre of a box cut from an ePSF, in grid steps. One instance serves one shape of box.</summary>
internal sealed class Centroids(Shape box, Shape oversampling)
{
    // Newton's method needs only a few steps. If it takes this many, there is no centre.
    private const int MaxSteps = 50;

    // In grid steps. This is far below the accuracy that recentring asks for.
    private const double Accuracy = 1e-7;

    // In pixels. A longer step could leave the ePSF's core.
    private const double LongestStep = 0.5;

    private readonly BicubicSpline? spline = box.Shorter >= BicubicSpline.MinSize ? new BicubicSpline(box) : null;
    private SymmetryCenter? symmetry;

    /// <summary>The centre by some convention, or the centre of mass if that one has no answer in the box.</summary>
    public Point Find(Grid values, Centering centering)
    {
        if (centering == Centering.CenterOfMass || spline is null)
        {
            return CenterOfMass(values);
        }

        spline.Fit(values);
        if (centering == Centering.HalfPixel)
        {
            return HalfPixelCenter(values, spline) ?? CenterOfMass(values);
        }

        symmetry ??= new SymmetryCenter(box);
        return symmetry.Find(values, spline) ?? CenterOfMass(values);
    }

    private static Point CenterOfMass(Grid values)
    {
        var moment = new Point(0, 0);
        var mass = 0.0;
        for (var y = 0; y < values.Rows; y++)
        {
            for (var x = 0; x < values.Columns; x++)
            {
                moment += values[y, x] * new Point(x, y);
                mass += values[y, x];
            }
        }

        return 1 / mass * moment;
    }

    /// <summary>
    /// Solves Ψ(x + ½, y) = Ψ(x - ½, y) and Ψ(x, y + ½) = Ψ(x, y - ½), where ½ is half a pixel. It uses Newton's
    /// method from the highest gridpoint, and returns null if that leaves the box or does not converge.
    /// </summary>
    private Point? HalfPixelCenter(Grid values, BicubicSpline epsf)
    {
        var peak = values.Peak();
        var center = new Point(peak.X, peak.Y);
        var halfX = new Point(oversampling.X / 2.0, 0);
        var halfY = new Point(0, oversampling.Y / 2.0);
        for (var step = 0; step < MaxSteps; step++)
        {
            if (!epsf.Covers(center - halfX - halfY) || !epsf.Covers(center + halfX + halfY))
            {
                return null;
            }

            var imbalanceX = SymmetryCenter.DifferenceAcross(epsf, center, halfX, out var slopeX);
            var imbalanceY = SymmetryCenter.DifferenceAcross(epsf, center, halfY, out var slopeY);
            var jacobian = new Matrix2(slopeX.X, slopeX.Y, slopeY.X, slopeY.Y);
            var move = jacobian.Inverse * new Point(imbalanceX, imbalanceY);
            center -= Math.Min(1, LongestStep / move.InPixels(oversampling).Length) * move;
            if (move.Length < Accuracy)
            {
                return center;
            }
        }

        return null;
    }
}
