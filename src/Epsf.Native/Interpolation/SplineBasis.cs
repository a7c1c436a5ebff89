namespace Epsf.Interpolation;

/// <summary>The B-splines of one degree on any knots.</summary>
internal sealed class SplineBasis
{
    public const int MaxDegree = 5;

    private readonly double[] knots;

    // For each span, 1 / the width of each B-spline that the recurrence divides by, in its order.
    private readonly double[] reciprocals;

    /// <param name="knots">The knots in order, with <paramref name="degree"/> more beyond each end of the domain, or on it.</param>
    /// <param name="degree">The degree.</param>
    public SplineBasis(double[] knots, int degree)
    {
        (this.knots, Degree) = (knots, degree);
        if (degree is < 1 or > MaxDegree || Count <= degree || !knots.Zip(knots.Skip(1)).All(pair => pair.First <= pair.Second) || !(Start < End))
        {
            throw BadInput.Error($"These {knots.Length} knots do not define a spline of degree {degree}.");
        }

        reciprocals =
        [
            .. from span in Enumerable.Range(degree, Count - degree)
               from order in Enumerable.Range(1, degree)
               from i in Enumerable.Range(0, order)
               select 1 / (knots[span + i + 1] - knots[span + i + 1 - order]),
        ];
    }

    public int Degree { get; }

    public double[] Knots => knots;

    public int Count => knots.Length - Degree - 1;

    public double Start => knots[Degree];

    public double End => knots[Count];

    /// <summary>Whether a point is outside the domain by more than round-off.</summary>
    public bool Excludes(double x) => x < Start - 1e-9 || x > End + 1e-9;

    /// <summary>FITPACK's basis for points 0, 1, ...: knots on the points for an odd degree, and between them for an even one.</summary>
    public static SplineBasis Interpolating(int points, int degree) => new(
        [.. Enumerable.Range(0, points + degree + 1).Select(i => i <= degree ? 0 : i >= points ? points - 1 : i - (degree + 1) / 2.0)], degree);

    /// <summary>
    /// Writes the Degree + 1 B-splines that overlap a point, and their slopes, by the Cox-de Boor
    /// recurrence. Returns the index of the first. A point outside the domain is moved to its end.
    /// </summary>
    public int At(double x, Span<double> values, Span<double> slopes)
    {
        x = Math.Clamp(x, Start, End);
        var span = Degree;
        for (var last = Count - 1; span < last;)
        {
            var middle = (span + last + 1) / 2;
            (span, last) = knots[middle] <= x ? (middle, last) : (span, middle - 1);
        }

        var at = (span - Degree) * (Degree * (Degree + 1) / 2);
        values[0] = 1;
        for (var degree = 1; degree <= Degree; degree++)
        {
            double carried = 0, previousShare = 0;
            for (var i = 0; i < degree; i++)
            {
                double low = knots[span + i + 1 - degree], high = knots[span + i + 1], share = values[i] * reciprocals[at++];
                (values[i], carried) = (carried + (high - x) * share, (x - low) * share);
                (slopes[i], previousShare) = (degree * (previousShare - share), share);
            }

            (values[degree], slopes[degree]) = (carried, degree * previousShare);
        }

        return span - Degree;
    }
}
