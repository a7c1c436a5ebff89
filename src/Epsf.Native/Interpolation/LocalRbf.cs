using System.Collections.Concurrent;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Interpolation;

/// <summary>
/// The radial basis function (RBF) through only the gridpoints that are nearest to each point.
/// </summary>
/// <remarks>
/// This surface jumps where the set of neighbours changes, so it cannot be tabulated. The neighbours' offsets from
/// the nearest gridpoint form a pattern. A regular grid has few patterns, so the system of each is inverted once
/// and kept. A pattern is stored as characters (x₀, y₀, x₁, y₁, ...), because a dictionary can look up a span of
/// characters without allocating a key.
/// </remarks>
internal sealed class LocalRbf(Grid values, RbfInterpolator options) : ISurface
{
    /// <summary>The limit on neighbours. The time to invert a system grows as the cube of their number.</summary>
    public const int MaxNeighbors = 400;

    // The inverses that are kept hold at most this many numbers, which is 64 MB.
    private const long MaxCachedValues = 1 << 23;

    // An element of an inverse this large means that the system is singular to round-off.
    private const double SingularInverse = 1e13;

    // The search goes this many steps farther than it must, so that round-off cannot lose a neighbour.
    private const double SearchMargin = 1e-6;

    private readonly int count = options.Neighbors!.Value;
    private readonly RadialFunction function = options.Function;
    private readonly (int X, int Y)[] powers = PowersUpTo(options.PolynomialDegree);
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

        var nearest = new Point(
            Math.Clamp(Math.Round(at.X), 0, Shape.X - 1),
            Math.Clamp(Math.Round(at.Y), 0, Shape.Y - 1));
        Span<char> pattern = stackalloc char[2 * count];
        Span<double> neighborValues = stackalloc double[count];
        FindNeighbors(at, nearest, pattern, neighborValues);

        var inverse = Inverse(pattern);
        var offset = at - nearest;
        var value = 0.0;
        for (var i = 0; i < inverse.Rows; i++)
        {
            var coefficient = Simd.Dot(inverse.Row(i), neighborValues);
            var term = i < count
                ? function.At(offset - Node(pattern, i), out var termSlope)
                : Monomial(i - count, offset, out termSlope);
            value += coefficient * term;
            slope += coefficient * termSlope;
        }

        return value;
    }

    /// <summary>The powers of x and y in each term of a polynomial: 1, x, y, x², xy, y², and so on.</summary>
    private static (int X, int Y)[] PowersUpTo(int maxDegree) =>
    [
        .. from degree in Enumerable.Range(0, maxDegree + 1)
           from y in Enumerable.Range(0, degree + 1)
           select (degree - y, y),
    ];

    /// <summary>The offset of neighbour i from the nearest gridpoint.</summary>
    private static Point Node(ReadOnlySpan<char> pattern, int i) =>
        new((short)pattern[2 * i], (short)pattern[2 * i + 1]);

    /// <summary>Writes the pattern of a point's neighbours, row by row, and their values.</summary>
    private void FindNeighbors(Point at, Point nearest, Span<char> pattern, Span<double> neighborValues)
    {
        var radius = SearchRadius(at);
        var top = Math.Max((int)Math.Ceiling(at.Y - radius), 0);
        var left = Math.Max((int)Math.Ceiling(at.X - radius), 0);
        var rows = Math.Min((int)(at.Y + radius), Shape.Y - 1) - top + 1;
        var columns = Math.Min((int)(at.X + radius), Shape.X - 1) - left + 1;
        Span<double> squaredDistances = stackalloc double[rows * columns];
        for (var i = 0; i < squaredDistances.Length; i++)
        {
            var offset = at - new Point(left + i % columns, top + i / columns);
            squaredDistances[i] = offset.Dot(offset);
        }

        // Every gridpoint nearer than the limit is a neighbour. Of those exactly at the limit, the first are taken.
        var (limit, tiesWanted) = FarthestNeighbor(squaredDistances);
        var found = 0;
        for (var i = 0; found < count; i++)
        {
            var isWantedTie = squaredDistances[i] == limit && tiesWanted > 0;
            if (squaredDistances[i] < limit || isWantedTie)
            {
                var x = left + i % columns;
                var y = top + i / columns;
                pattern[2 * found] = (char)(x - (int)nearest.X);
                pattern[2 * found + 1] = (char)(y - (int)nearest.Y);
                neighborValues[found] = values[y, x];
                found++;
                tiesWanted -= isWantedTie ? 1 : 0;
            }
        }
    }

    /// <summary>The squared distance of the farthest neighbour, and how many neighbours are that far.</summary>
    private (double SquaredDistance, int Count) FarthestNeighbor(ReadOnlySpan<double> squaredDistances)
    {
        Span<double> ranked = stackalloc double[squaredDistances.Length];
        squaredDistances.CopyTo(ranked);
        var limit = Sorting.Select(ranked, count - 1);
        var nearer = 0;
        foreach (var square in squaredDistances)
        {
            nearer += square < limit ? 1 : 0;
        }

        return (limit, count - nearer);
    }

    /// <summary>A distance from a point within which all its neighbours lie.</summary>
    /// <remarks>
    /// Take a block of the grid around the point that has at least as many gridpoints as there are neighbours.
    /// No neighbour can be farther away than the farthest corner of that block.
    /// </remarks>
    private double SearchRadius(Point at)
    {
        var side = Math.Min((int)Math.Ceiling(Math.Sqrt(count)), Shape.Shorter);
        var otherSide = (count + side - 1) / side;
        var block = Shape.Y <= Shape.X ? new Shape(side, otherSide) : new Shape(otherSide, side);
        var toCorner = new Point(ToFartherEnd(at.X, block.X, Shape.X), ToFartherEnd(at.Y, block.Y, Shape.Y));
        return toCorner.Length + SearchMargin;

        static double ToFartherEnd(double at, int blockSize, int gridSize)
        {
            var first = Math.Clamp(Math.Round(at - (blockSize - 1) / 2.0), 0, gridSize - blockSize);
            return Math.Max(at - first, first + blockSize - 1 - at);
        }
    }

    /// <summary>
    /// The matrix that turns the neighbours' values into their weights, followed by the polynomial's coefficients.
    /// </summary>
    private Grid Inverse(ReadOnlySpan<char> pattern)
    {
        if (inverses.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(pattern, out var known))
        {
            return known;
        }

        var key = pattern.ToString();
        var inverse = InvertSystem(key);
        var hasSpace = Interlocked.Add(ref cachedValues, inverse.Shape.Area) < MaxCachedValues;
        return hasSpace ? inverses.GetOrAdd(key, inverse) : inverse;
    }

    private Grid InvertSystem(string pattern)
    {
        var size = count + powers.Length;
        var system = Matrix<double>.Build.Dense(size, size, (i, j) => Element(pattern, Math.Min(i, j), Math.Max(i, j)));
        var whole = system.Inverse();

        // The right-hand side is zero below the neighbours' values, so the last columns are not needed.
        var inverse = Grid.Tabulate(new(size, count), (i, j) => whole[i, j]);
        if (!(Simd.MaxMagnitude(inverse.Values) * function.Scale < SingularInverse))
        {
            throw BadInput.Error(
                $"{count} neighbors do not decide this RBF everywhere on its grid. "
                + "Use more, a lower degree or a larger epsilon.");
        }

        return inverse;
    }

    /// <summary>
    /// Element (i, j), with i ≤ j, of the symmetric matrix [Φ + s I, P; Pᵀ, 0]. Φ holds φ between the neighbours,
    /// s is the smoothing, and P holds the polynomial's terms at the neighbours.
    /// </summary>
    private double Element(string pattern, int i, int j)
    {
        if (i >= count)
        {
            return 0;
        }

        if (j >= count)
        {
            return Monomial(j - count, Node(pattern, i), out _);
        }

        var smoothing = i == j ? options.Smoothing : 0;
        return function.At(Node(pattern, i) - Node(pattern, j), out _) + smoothing;
    }

    /// <summary>One term xᵃ yᵇ of the polynomial, and its gradient.</summary>
    private double Monomial(int term, Point at, out Point slope)
    {
        var (a, b) = powers[term];
        slope = new(a * Power(at.X, a - 1) * Power(at.Y, b), b * Power(at.X, a) * Power(at.Y, b - 1));
        return Power(at.X, a) * Power(at.Y, b);

        static double Power(double x, int n) => n <= 0 ? 1 : x * Power(x, n - 1);
    }
}
