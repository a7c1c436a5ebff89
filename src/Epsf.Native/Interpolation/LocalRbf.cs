using System.Collections.Concurrent;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Interpolation;

/// <summary>
/// The RBF through the gridpoints nearest each point. It jumps where that set changes, so it cannot
/// be tabulated. The sets have few shapes, and the system of each shape is inverted once.
/// </summary>
internal sealed class LocalRbf(Grid values, RbfInterpolator options) : ISurface
{
    public const int MaxNeighbors = 400;

    private const long MaxCachedValues = 1 << 23;

    // A row of an inverse this large means that the system is singular to round-off.
    private const double SingularInverse = 1e13;

    private readonly int count = options.Neighbors!.Value;
    private readonly RadialFunction function = options.Function;
    private readonly (int X, int Y)[] powers =
        [.. from degree in Enumerable.Range(0, options.PolynomialDegree + 1) from y in Enumerable.Range(0, degree + 1) select (degree - y, y)];

    private readonly ConcurrentDictionary<string, Grid> inverses = [];
    private long cachedValues;

    public Shape Shape => values.Shape;

    public double ValueAt(Point at, out Point slope)
    {
        slope = default;
        if (!at.IsFinite)
        {
            return double.NaN;
        }

        var anchor = new Point(Math.Clamp(Math.Round(at.X), 0, Shape.X - 1), Math.Clamp(Math.Round(at.Y), 0, Shape.Y - 1));
        Span<char> pattern = stackalloc char[2 * count];
        Span<double> near = stackalloc double[count];
        FindNeighbors(at, anchor, pattern, near);
        var (inverse, offset, value) = (Inverse(pattern), at - anchor, 0.0);
        for (var i = 0; i < inverse.Rows; i++)
        {
            var coefficient = Simd.Dot(inverse.Row(i), near);
            value += coefficient * (i < count ? function.At(offset - Node(pattern, i), out var term) : Monomial(i - count, offset, out term));
            slope += coefficient * term;
        }

        return value;
    }

    /// <summary>A pattern is the nodes' offsets from the anchor, as text so that a dictionary can look it up in place.</summary>
    private static Point Node(ReadOnlySpan<char> pattern, int i) => new((short)pattern[2 * i], (short)pattern[2 * i + 1]);

    /// <summary>Writes the pattern of the nearest gridpoints, by rows, and their values.</summary>
    private void FindNeighbors(Point at, Point anchor, Span<char> pattern, Span<double> near)
    {
        // The nearest lie no farther out than the corners of a block on the grid that holds as many.
        var side = Math.Min((int)Math.Ceiling(Math.Sqrt(count)), Shape.Shorter);
        var block = Shape.Y <= Shape.X ? new Shape(side, (count + side - 1) / side) : new Shape((count + side - 1) / side, side);
        var reach = new Point(Farthest(at.X, block.X, Shape.X), Farthest(at.Y, block.Y, Shape.Y)).Length + 1e-6;
        int top = Math.Max((int)Math.Ceiling(at.Y - reach), 0), bottom = Math.Min((int)(at.Y + reach), Shape.Y - 1);
        int left = Math.Max((int)Math.Ceiling(at.X - reach), 0), columns = Math.Min((int)(at.X + reach), Shape.X - 1) - left + 1;
        Span<double> squares = stackalloc double[(bottom - top + 1) * columns], ranked = stackalloc double[squares.Length];
        for (var i = 0; i < squares.Length; i++)
        {
            var offset = at - new Point(left + i % columns, top + i / columns);
            ranked[i] = squares[i] = offset.Dot(offset);
        }

        var (limit, ties, found) = (Sorting.Select(ranked, count - 1), count, 0);
        foreach (var square in squares)
        {
            ties -= square < limit ? 1 : 0;
        }

        for (var i = 0; found < count; i++)
        {
            if (squares[i] < limit || (squares[i] == limit && ties-- > 0))
            {
                int x = left + i % columns, y = top + i / columns;
                (pattern[2 * found], pattern[2 * found + 1]) = ((char)(x - (int)anchor.X), (char)(y - (int)anchor.Y));
                near[found++] = values[y, x];
            }
        }

        static double Farthest(double at, int points, int size)
        {
            var first = Math.Clamp(Math.Round(at - (points - 1) / 2.0), 0, size - points);
            return Math.Max(at - first, first + points - 1 - at);
        }
    }

    /// <summary>The matrix that turns the neighbours' values into the weights, and then the polynomial's coefficients.</summary>
    private Grid Inverse(ReadOnlySpan<char> pattern)
    {
        if (inverses.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(pattern, out var known))
        {
            return known;
        }

        var (key, size) = (pattern.ToString(), count + powers.Length);
        var solved = Matrix<double>.Build.Dense(size, size, (i, j) => Element(key, Math.Min(i, j), Math.Max(i, j))).Inverse();
        var inverse = Grid.Tabulate(new(size, count), (i, j) => solved[i, j]);
        if (!(Simd.MaxMagnitude(inverse.Values) * function.Scale < SingularInverse))
        {
            throw BadInput.Error($"{count} neighbors do not decide this RBF everywhere on its grid. Use more, a lower degree or a larger epsilon.");
        }

        return Interlocked.Add(ref cachedValues, inverse.Shape.Area) < MaxCachedValues ? inverses.GetOrAdd(key, inverse) : inverse;
    }

    private double Element(string pattern, int i, int j) => i >= count ? 0
        : j >= count ? Monomial(j - count, Node(pattern, i), out _)
        : function.At(Node(pattern, i) - Node(pattern, j), out _) + (i == j ? options.Smoothing : 0);

    private double Monomial(int term, Point at, out Point slope)
    {
        var (a, b) = powers[term];
        slope = new(a * Power(at.X, a - 1) * Power(at.Y, b), b * Power(at.X, a) * Power(at.Y, b - 1));
        return Power(at.X, a) * Power(at.Y, b);

        static double Power(double x, int n) => n <= 0 ? 1 : x * Power(x, n - 1);
    }
}
