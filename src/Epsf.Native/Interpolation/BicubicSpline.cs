using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>
/// The not-a-knot bicubic spline through a grid, which is the one that FITPACK and so photutils
/// use. Coordinates are in grid steps. A point off the grid takes the value at the nearest edge.
/// </summary>
internal sealed class BicubicSpline : ISurface
{
    public const int MinSize = 4;

    private readonly Grid transposed;
    private readonly Grid transposedAlongX;
    private readonly Grid alongX;
    private readonly double[] pivots;

    public BicubicSpline(Shape shape)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(shape.Shorter, MinSize, nameof(shape));
        Shape = shape;
        transposed = new Grid(shape.X, shape.Y);
        transposedAlongX = new Grid(shape.X + 2, shape.Y);
        alongX = new Grid(shape.Y, shape.X + 2);
        Coefficients = new Grid(shape.Y + 2, shape.X + 2);
        pivots = new double[shape.Longer];
        for (var i = 2; i < pivots.Length; i++)
        {
            pivots[i] = 1 / (4 - pivots[i - 1]);
        }
    }

    public Shape Shape { get; }

    /// <summary>Element [y + 1, x + 1] multiplies the B-spline centred on gridpoint [y, x].</summary>
    public Grid Coefficients { get; }

    public static BicubicSpline Through(Grid values)
    {
        var spline = new BicubicSpline(values.Shape);
        spline.Fit(values);
        return spline;
    }

    /// <summary>Makes this the spline through new values.</summary>
    public void Fit(Grid values)
    {
        transposed.TransposeFrom(values);
        FitColumns(transposed, transposedAlongX);
        alongX.TransposeFrom(transposedAlongX);
        FitColumns(alongX, Coefficients);
    }

    public bool Covers(Point at) => at.X >= 0 && at.X <= Shape.X - 1 && at.Y >= 0 && at.Y <= Shape.Y - 1;

    public double ValueAt(Point at)
    {
        var (x, tx) = Locate(at.X, Shape.X);
        var (y, ty) = Locate(at.Y, Shape.Y);
        var across = CubicBasis.At(tx);
        return CubicBasis.At(ty).Dot(
            across.Dot(Taps(y, x)), across.Dot(Taps(y + 1, x)), across.Dot(Taps(y + 2, x)), across.Dot(Taps(y + 3, x)));
    }

    public double ValueAt(Point at, out Point slope)
    {
        var (x, tx) = Locate(at.X, Shape.X);
        var (y, ty) = Locate(at.Y, Shape.Y);
        CubicBasis across = CubicBasis.At(tx), acrossSlopes = CubicBasis.SlopesAt(tx), down = CubicBasis.At(ty);
        ReadOnlySpan<double> r0 = Taps(y, x), r1 = Taps(y + 1, x), r2 = Taps(y + 2, x), r3 = Taps(y + 3, x);
        double v0 = across.Dot(r0), v1 = across.Dot(r1), v2 = across.Dot(r2), v3 = across.Dot(r3);
        slope = new(
            down.Dot(acrossSlopes.Dot(r0), acrossSlopes.Dot(r1), acrossSlopes.Dot(r2), acrossSlopes.Dot(r3)),
            CubicBasis.SlopesAt(ty).Dot(v0, v1, v2, v3));
        return down.Dot(v0, v1, v2, v3);
    }

    /// <summary>Sets result[y, x] to the value at (x, y) + <paramref name="offset"/>.</summary>
    public void Resample(Point offset, Grid result)
    {
        var line = alongX.Row(0);
        var whole = (int)Math.Floor(Math.Clamp(offset.X, -2 * Shape.X, 2 * Shape.X));
        var across = CubicBasis.At(offset.X - whole);
        for (var y = 0; y < result.Rows; y++)
        {
            var (top, ty) = Locate(y + offset.Y, Shape.Y);
            var down = CubicBasis.At(ty);
            Simd.Combine(line, down.B0, Coefficients.Row(top), down.B1, Coefficients.Row(top + 1));
            Simd.AddScaled(line, down.B2, Coefficients.Row(top + 2));
            Simd.AddScaled(line, down.B3, Coefficients.Row(top + 3));
            double first = CubicBasis.At(0).Dot(line), last = CubicBasis.At(1).Dot(line[^4..]);
            var row = result.Row(y);
            for (var x = 0; x < row.Length; x++)
            {
                var knot = x + whole;
                row[x] = knot < 0 ? first : knot > Shape.X - 2 ? last : across.Dot(line.Slice(knot, 4));
            }
        }
    }

    /// <summary>The knot at or before a coordinate, and the fraction of a step past it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static (int Knot, double Fraction) Locate(double coordinate, int size)
    {
        var inside = Math.Clamp(coordinate, 0, size - 1);
        var knot = Math.Min((int)inside, size - 2);
        return (knot, inside - knot);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ReadOnlySpan<double> Taps(int y, int x) => Coefficients.Values.Slice(y * Coefficients.Columns + x, 4);

    /// <summary>
    /// Solves c[i-1] + 4 c[i] + c[i+1] = 6 v[i] down every column at once; c[i] is row i + 1.
    /// Not-a-knot means one cubic over the first two steps, so c[1] = v[1] - (v[0] - 2 v[1] + v[2]) / 6.
    /// </summary>
    private void FitColumns(Grid v, Grid c)
    {
        var n = v.Rows;
        foreach (var i in (ReadOnlySpan<int>)[1, n - 2])
        {
            Simd.Combine(c.Row(i + 1), -1.0 / 6, v.Row(i - 1), -1.0 / 6, v.Row(i + 1));
            Simd.AddScaled(c.Row(i + 1), 4.0 / 3, v.Row(i));
        }

        for (var i = 2; i < n - 2; i++)
        {
            Simd.Combine(c.Row(i + 1), 6 * pivots[i], v.Row(i), -pivots[i], c.Row(i));
        }

        for (var i = n - 3; i >= 2; i--)
        {
            Simd.AddScaled(c.Row(i + 1), -pivots[i], c.Row(i + 2));
        }

        foreach (var (i, outward) in (ReadOnlySpan<(int, int)>)[(1, -1), (0, -1), (n - 2, 1), (n - 1, 1)])
        {
            Simd.Combine(c.Row(i + 1 + outward), 6, v.Row(i), -4, c.Row(i + 1));
            Simd.AddScaled(c.Row(i + 1 + outward), -1, c.Row(i + 1 - outward));
        }
    }
}
