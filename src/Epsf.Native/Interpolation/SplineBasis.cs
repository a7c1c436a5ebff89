using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>The B-splines of one degree on any knots.</summary>
internal sealed class SplineBasis
{
    /// <summary>The highest degree, which is also FITPACK's.</summary>
    public const int MaxDegree = 5;

    // A point this far outside the domain still counts as inside, because the knots have round-off.
    private const double EdgeTolerance = 1e-9;

    private readonly double[] knots;

    // The recurrence divides by distances between knots. These are their reciprocals, for each span between two
    // knots, in the order in which At uses them.
    private readonly double[] reciprocals;

    /// <param name="knots">
    /// The knots in order. Each end of the domain has <paramref name="degree"/> more knots, on it or beyond it.
    /// </param>
    /// <param name="degree">The degree.</param>
    public SplineBasis(double[] knots, int degree)
    {
        this.knots = knots;
        Degree = degree;
        var isSorted = knots.Zip(knots.Skip(1)).All(pair => pair.First <= pair.Second);
        if (degree is < 1 or > MaxDegree || Count <= degree || !isSorted || !(Start < End))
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

    /// <summary>The number of B-splines.</summary>
    public int Count => knots.Length - Degree - 1;

    public double Start => knots[Degree];

    public double End => knots[Count];

    /// <summary>Whether a point is outside the domain by more than round-off.</summary>
    public bool Excludes(double x) => x < Start - EdgeTolerance || x > End + EdgeTolerance;

    /// <summary>FITPACK's basis for interpolating values at 0, 1, 2, and so on.</summary>
    /// <remarks>The inner knots lie on the points for an odd degree, and midway between them for an even one.</remarks>
    public static SplineBasis Interpolating(int points, int degree)
    {
        var knots = new double[points + degree + 1];
        for (var i = degree + 1; i < points; i++)
        {
            knots[i] = i - (degree + 1) / 2.0;
        }

        // The first degree + 1 knots stay at 0, and the last degree + 1 are at the last point.
        knots.AsSpan(points).Fill(points - 1);
        return new(knots, degree);
    }

    /// <summary>
    /// Writes the Degree + 1 B-splines that overlap a point, and their slopes. Returns the index of the first.
    /// A point outside the domain is moved to its end.
    /// </summary>
    /// <remarks>
    /// This is the Cox-de Boor recurrence. A B-spline B of degree d - 1 spans the knots from low to high. With
    /// q = B / (high - low), it adds (high - x) q to one B-spline of degree d, and (x - low) q to the next.
    /// It adds -d q and d q to their slopes.
    /// </remarks>
    public int At(double x, Span<double> values, Span<double> slopes)
    {
        x = Math.Clamp(x, Start, End);
        var span = SpanOf(x);
        var nextReciprocal = (span - Degree) * (Degree * (Degree + 1) / 2);
        values[0] = 1;
        for (var degree = 1; degree <= Degree; degree++)
        {
            var fromPrevious = 0.0;
            var previousQuotient = 0.0;
            for (var i = 0; i < degree; i++)
            {
                var low = knots[span + i + 1 - degree];
                var high = knots[span + i + 1];
                var quotient = values[i] * reciprocals[nextReciprocal];
                nextReciprocal++;
                values[i] = fromPrevious + (high - x) * quotient;
                slopes[i] = degree * (previousQuotient - quotient);
                fromPrevious = (x - low) * quotient;
                previousQuotient = quotient;
            }

            values[degree] = fromPrevious;
            slopes[degree] = degree * previousQuotient;
        }

        return span - Degree;
    }

    /// <summary>Finds by bisection the knot that starts the span in which a point lies.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int SpanOf(double x)
    {
        var first = Degree;
        var last = Count - 1;
        while (first < last)
        {
            var middle = (first + last + 1) / 2;
            if (knots[middle] <= x)
            {
                first = middle;
            }
            else
            {
                last = middle - 1;
            }
        }

        return first;
    }
}
