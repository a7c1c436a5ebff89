using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>
/// The point c that minimises Σ |Ψ(c + d) - Ψ(c - d)| over offsets d in a disc, which is how
/// photutils' centroid_symmetry defines a centre. Each step solves the linearised problem exactly.
/// </summary>
internal sealed class SymmetryCenter
{
    private const int MaxSteps = 50;
    private const double Accuracy = 1e-6, LongestStep = 1, EdgeMargin = 1e-3;

    private readonly Point reach;
    private readonly Point[] offsets, slopes;
    private readonly double[] differences, crossings;
    private readonly int[] order;

    public SymmetryCenter(Shape box)
    {
        var radius = 0.3 * box.Shorter;
        var (spacing, half) = (radius < 6 ? 0.5 : 1, new List<Point>());
        var most = (int)(radius / spacing);
        for (var y = 0; y <= most; y++)
        {
            for (var x = y == 0 ? 1 : -most; x <= most; x++)
            {
                half.Add(spacing * new Point(x, y));
            }
        }

        reach = new((box.X - 1) / 2.0 - radius, (box.Y - 1) / 2.0 - radius);
        offsets = [.. half.Where(offset => offset.Length <= radius)];
        (slopes, order) = (new Point[offsets.Length], new int[offsets.Length]);
        (differences, crossings) = (new double[offsets.Length], new double[offsets.Length]);
    }

    /// <summary>The centre nearest the peak, or null if the disc around it would leave the box.</summary>
    public Point? Find(Grid values, BicubicSpline spline)
    {
        var (y, x) = values.Peak();
        var center = Confine(new(x, y), values.Center);
        var (asymmetry, longest) = (Linearize(spline, center), LongestStep);
        var move = SolveLinear();
        for (var step = 0; step < MaxSteps && Math.Min(move.Length, longest) > Accuracy; step++)
        {
            var trial = Confine(center + Math.Min(1, longest / move.Length) * move, values.Center);
            var trialAsymmetry = Linearize(spline, trial);
            if (trialAsymmetry < asymmetry)
            {
                (center, asymmetry, move) = (trial, trialAsymmetry, SolveLinear());
            }
            else
            {
                longest = Math.Min(longest, move.Length) / 4;
            }
        }

        var offset = center - values.Center;
        return Math.Abs(offset.X) <= reach.X - EdgeMargin && Math.Abs(offset.Y) <= reach.Y - EdgeMargin ? center : null;
    }

    private Point Confine(Point at, Point middle) =>
        middle + new Point(Math.Clamp(at.X - middle.X, -reach.X, reach.X), Math.Clamp(at.Y - middle.Y, -reach.Y, reach.Y));

    private double Linearize(BicubicSpline spline, Point center)
    {
        var sum = 0.0;
        for (var i = 0; i < offsets.Length; i++)
        {
            differences[i] = spline.ValueAt(center + offsets[i], out var ahead) - spline.ValueAt(center - offsets[i], out var behind);
            slopes[i] = ahead - behind;
            sum += Math.Abs(differences[i]);
        }

        return sum;
    }

    /// <summary>
    /// Minimises Σ |aᵢ + bᵢ·p| by Wesolowsky's descent. The minimum along a line is a weighted median,
    /// where one term vanishes; the next line is the one along which that term stays zero.
    /// </summary>
    private Point SolveLinear()
    {
        Point point = default, direction = new(1, 0);
        for (var line = 0; line < MaxSteps; line++)
        {
            var (count, total) = (0, 0.0);
            for (var i = 0; i < offsets.Length; i++)
            {
                var rate = slopes[i].Dot(direction);
                (crossings[count], order[count]) = (-(differences[i] + slopes[i].Dot(point)) / rate, i);
                (count, total) = (count + (double.IsFinite(crossings[count]) ? 1 : 0), total + Math.Abs(rate));
            }

            if (count == 0)
            {
                break;
            }

            Array.Sort(crossings, order, 0, count);
            var median = 0;
            for (var passed = 0.0; (passed += Math.Abs(slopes[order[median]].Dot(direction))) < total / 2 && median < count - 1;)
            {
                median++;
            }

            var slope = slopes[order[median]];
            (point, direction) = (point + crossings[median] * direction, 1 / slope.Length * new Point(-slope.Y, slope.X));
            if (line > 0 && Math.Abs(crossings[median]) < 1e-3 * Accuracy)
            {
                break;
            }
        }

        return point;
    }
}
