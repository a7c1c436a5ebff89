using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>
/// Finds the point c that minimises the asymmetry Σ |Ψ(c + d) - Ψ(c - d)| over offsets d in a disc. This is how
/// photutils' centroid_symmetry defines a centre. All lengths are in grid steps.
/// </summary>
internal sealed class SymmetryCenter
{
    // The disc's radius as a fraction of the box's side, as in photutils.
    private const double RadiusInBoxSides = 0.3;

    // A smaller disc holds few gridpoints, so it is sampled at every half step.
    private const double LeastRadiusForWholeSteps = 6;

    // Both searches need far fewer steps. The limit only makes sure that they end.
    private const int MaxSteps = 50;

    // This is far below the accuracy that recentring asks for.
    private const double Accuracy = 1e-6;

    // The linear problem is solved much more exactly than the search that uses it.
    private const double LinearAccuracy = 1e-3 * Accuracy;

    // The linear model of Ψ holds for about one grid step.
    private const double LongestStep = 1;

    // After a step that does not lower the asymmetry, the next is this many times shorter.
    private const double StepReduction = 4;

    // A centre this near the limit of the search was stopped by the limit, and is not a minimum.
    private const double EdgeMargin = 1e-3;

    // How far the centre may be from the middle of the box, with the disc still inside.
    private readonly Point maxShift;

    // The offsets d. They fill half the disc, since d and -d give the same term.
    private readonly Point[] offsets;

    // For each offset, Ψ(c + d) - Ψ(c - d) and its gradient by c, at the last c that was tried.
    private readonly double[] differences;
    private readonly Point[] slopes;

    // Work space for a line search: the distances at which terms are zero, and which terms those are.
    private readonly double[] zeros;
    private readonly int[] termOfZero;

    public SymmetryCenter(Shape box)
    {
        var radius = RadiusInBoxSides * box.Shorter;
        maxShift = new Point((box.X - 1) / 2.0 - radius, (box.Y - 1) / 2.0 - radius);
        offsets = HalfDisc(radius);
        differences = new double[offsets.Length];
        slopes = new Point[offsets.Length];
        zeros = new double[offsets.Length];
        termOfZero = new int[offsets.Length];
    }

    /// <summary>Ψ(center + offset) - Ψ(center - offset), and its gradient by the centre.</summary>
    public static double DifferenceAcross(BicubicSpline epsf, Point center, Point offset, out Point slope)
    {
        var ahead = epsf.ValueAt(center + offset, out var slopeAhead);
        var behind = epsf.ValueAt(center - offset, out var slopeBehind);
        slope = slopeAhead - slopeBehind;
        return ahead - behind;
    }

    /// <summary>The centre nearest the peak, or null if the disc around it would leave the box.</summary>
    public Point? Find(Grid values, BicubicSpline epsf)
    {
        var peak = values.Peak();
        var center = Confine(new Point(peak.X, peak.Y), values.Center);
        var asymmetry = Linearize(epsf, center);
        var move = SolveLinear();
        var longest = LongestStep;
        for (var step = 0; step < MaxSteps && Math.Min(move.Length, longest) > Accuracy; step++)
        {
            var trial = Confine(center + Math.Min(1, longest / move.Length) * move, values.Center);
            var trialAsymmetry = Linearize(epsf, trial);
            if (trialAsymmetry < asymmetry)
            {
                center = trial;
                asymmetry = trialAsymmetry;
                move = SolveLinear();
            }
            else
            {
                longest = Math.Min(longest, move.Length) / StepReduction;
            }
        }

        var shift = center - values.Center;
        var isInside = Math.Abs(shift.X) <= maxShift.X - EdgeMargin && Math.Abs(shift.Y) <= maxShift.Y - EdgeMargin;
        return isInside ? center : null;
    }

    private static Point[] HalfDisc(double radius)
    {
        var spacing = radius < LeastRadiusForWholeSteps ? 0.5 : 1;
        var last = (int)(radius / spacing);
        var points = new List<Point>();
        for (var y = 0; y <= last; y++)
        {
            var firstX = y == 0 ? 1 : -last;
            for (var x = firstX; x <= last; x++)
            {
                points.Add(spacing * new Point(x, y));
            }
        }

        return [.. points.Where(point => point.Length <= radius)];
    }

    /// <summary>The nearest centre whose disc is inside the box.</summary>
    private Point Confine(Point center, Point middle)
    {
        var shiftX = Math.Clamp(center.X - middle.X, -maxShift.X, maxShift.X);
        var shiftY = Math.Clamp(center.Y - middle.Y, -maxShift.Y, maxShift.Y);
        return middle + new Point(shiftX, shiftY);
    }

    /// <summary>Stores the differences and their slopes about some centre, and returns the asymmetry there.</summary>
    private double Linearize(BicubicSpline epsf, Point center)
    {
        var asymmetry = 0.0;
        for (var i = 0; i < offsets.Length; i++)
        {
            differences[i] = DifferenceAcross(epsf, center, offsets[i], out slopes[i]);
            asymmetry += Math.Abs(differences[i]);
        }

        return asymmetry;
    }

    /// <summary>
    /// The move p that minimises Σ |differenceᵢ + slopeᵢ·p|, by Wesolowsky's descent. At the minimum along a line,
    /// one term is zero. The next line is the one along which that term stays zero.
    /// </summary>
    private Point SolveLinear()
    {
        var move = new Point(0, 0);
        var direction = new Point(1, 0);
        for (var line = 0; line < MaxSteps; line++)
        {
            if (MinimizeAlong(move, direction) is not var (distance, zeroTerm))
            {
                break;
            }

            move += distance * direction;
            var slope = slopes[zeroTerm];
            direction = 1 / slope.Length * new Point(-slope.Y, slope.X);
            if (line > 0 && Math.Abs(distance) < LinearAccuracy)
            {
                break;
            }
        }

        return move;
    }

    /// <summary>
    /// The distance along a line to the minimum, and the term that is zero there. Along the line the sum is
    /// Σ |rateᵢ| |t - zeroᵢ|, which is least at the median of the zeros, weighted by |rateᵢ|.
    /// It is null if no term changes along the line.
    /// </summary>
    private (double Distance, int ZeroTerm)? MinimizeAlong(Point start, Point direction)
    {
        var count = 0;
        var totalWeight = 0.0;
        for (var term = 0; term < offsets.Length; term++)
        {
            var rate = slopes[term].Dot(direction);
            var zero = -(differences[term] + slopes[term].Dot(start)) / rate;
            totalWeight += Math.Abs(rate);
            if (double.IsFinite(zero))
            {
                zeros[count] = zero;
                termOfZero[count] = term;
                count++;
            }
        }

        if (count == 0)
        {
            return null;
        }

        Array.Sort(zeros, termOfZero, 0, count);
        var median = 0;
        var weightSoFar = WeightOfZero(median);
        while (weightSoFar < totalWeight / 2 && median < count - 1)
        {
            median++;
            weightSoFar += WeightOfZero(median);
        }

        return (zeros[median], termOfZero[median]);

        double WeightOfZero(int rank) => Math.Abs(slopes[termOfZero[rank]].Dot(direction));
    }
}
