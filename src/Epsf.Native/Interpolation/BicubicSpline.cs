using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>
/// The not-a-knot bicubic spline through a grid, which is the one that FITPACK and so photutils
/// use. Coordinates are in grid steps. A point off the grid takes the value at the nearest edge.
/// </summary>
internal sealed class BicubicSpline : ISurface
{
    /// <summary>A cubic has four coefficients, so it needs this many gridpoints along each axis.</summary>
    public const int MinSize = 4;

    // Work space for the fit, which is done along x and then along y.
    private readonly Grid transposed;
    private readonly Grid transposedAlongX;
    private readonly Grid alongX;

    // The reciprocals of the pivots of the tridiagonal system in FitColumns. They do not depend on the values.
    private readonly double[] inversePivots;

    public BicubicSpline(Shape shape)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(shape.Shorter, MinSize, nameof(shape));
        Shape = shape;
        transposed = new Grid(shape.X, shape.Y);
        transposedAlongX = new Grid(shape.X + 2, shape.Y);
        alongX = new Grid(shape.Y, shape.X + 2);
        Coefficients = new Grid(shape.Y + 2, shape.X + 2);
        inversePivots = new double[shape.Longer];
        for (var i = 2; i < inversePivots.Length; i++)
        {
            inversePivots[i] = 1 / (4 - inversePivots[i - 1]);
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
            across.Dot(FourCoefficients(y, x)),
            across.Dot(FourCoefficients(y + 1, x)),
            across.Dot(FourCoefficients(y + 2, x)),
            across.Dot(FourCoefficients(y + 3, x)));
    }

    public double ValueAt(Point at, out Point slope)
    {
        var (x, tx) = Locate(at.X, Shape.X);
        var (y, ty) = Locate(at.Y, Shape.Y);
        var across = CubicBasis.At(tx);
        var acrossSlopes = CubicBasis.SlopesAt(tx);
        var down = CubicBasis.At(ty);

        // Each of the four rows around the point is interpolated along x. The results are interpolated along y.
        var row0 = FourCoefficients(y, x);
        var row1 = FourCoefficients(y + 1, x);
        var row2 = FourCoefficients(y + 2, x);
        var row3 = FourCoefficients(y + 3, x);
        var value0 = across.Dot(row0);
        var value1 = across.Dot(row1);
        var value2 = across.Dot(row2);
        var value3 = across.Dot(row3);
        slope = new(
            down.Dot(acrossSlopes.Dot(row0), acrossSlopes.Dot(row1), acrossSlopes.Dot(row2), acrossSlopes.Dot(row3)),
            CubicBasis.SlopesAt(ty).Dot(value0, value1, value2, value3));
        return down.Dot(value0, value1, value2, value3);
    }

    /// <summary>Sets result[y, x] to the value at (x, y) + <paramref name="offset"/>.</summary>
    public void Resample(Point offset, Grid result)
    {
        var line = alongX.Row(0);

        // The clamp keeps a huge offset from overflowing the integer.
        var wholeSteps = (int)Math.Floor(Math.Clamp(offset.X, -2 * Shape.X, 2 * Shape.X));
        var across = CubicBasis.At(offset.X - wholeSteps);
        for (var y = 0; y < result.Rows; y++)
        {
            InterpolateAlongY(y + offset.Y, line);
            var leftEdge = CubicBasis.At(0).Dot(line);
            var rightEdge = CubicBasis.At(1).Dot(line[^4..]);
            var row = result.Row(y);
            for (var x = 0; x < row.Length; x++)
            {
                var knot = x + wholeSteps;
                if (knot < 0)
                {
                    row[x] = leftEdge;
                }
                else if (knot > Shape.X - 2)
                {
                    row[x] = rightEdge;
                }
                else
                {
                    row[x] = across.Dot(line.Slice(knot, 4));
                }
            }
        }
    }

    /// <summary>Writes the coefficients of the spline along x that this surface has at one y.</summary>
    private void InterpolateAlongY(double y, Span<double> line)
    {
        var (top, fraction) = Locate(y, Shape.Y);
        var down = CubicBasis.At(fraction);
        Simd.Combine(line, down.B0, Coefficients.Row(top), down.B1, Coefficients.Row(top + 1));
        Simd.AddScaled(line, down.B2, Coefficients.Row(top + 2));
        Simd.AddScaled(line, down.B3, Coefficients.Row(top + 3));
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
    private ReadOnlySpan<double> FourCoefficients(int y, int x) =>
        Coefficients.Values.Slice(y * Coefficients.Columns + x, 4);

    /// <summary>Finds the coefficients c of the spline through each column of values v, all columns at once.</summary>
    /// <remarks>
    /// The spline passes through gridpoint i if c[i-1] + 4 c[i] + c[i+1] = 6 v[i]. There are n such equations for the
    /// n + 2 coefficients c[-1] to c[n]. "Not-a-knot" adds that a single cubic spans the first two steps, and another
    /// the last two. This gives c[i] = v[i] - (v[i-1] - 2 v[i] + v[i+1]) / 6 at i = 1 and at i = n - 2.
    /// </remarks>
    private void FitColumns(Grid values, Grid coefficients)
    {
        var n = values.Rows;
        ApplyNotAKnot(1);
        ApplyNotAKnot(n - 2);

        // Between those two, the system is tridiagonal. Eliminate forward, then substitute backward.
        for (var i = 2; i < n - 2; i++)
        {
            Simd.Combine(C(i), 6 * inversePivots[i], values.Row(i), -inversePivots[i], C(i - 1));
        }

        for (var i = n - 3; i >= 2; i--)
        {
            Simd.AddScaled(C(i), -inversePivots[i], C(i + 1));
        }

        // The equations of the two outermost gridpoints at each end give the remaining coefficients.
        SolveForNeighbor(1, outward: -1);
        SolveForNeighbor(0, outward: -1);
        SolveForNeighbor(n - 2, outward: 1);
        SolveForNeighbor(n - 1, outward: 1);

        Span<double> C(int i) => coefficients.Row(i + 1);

        void ApplyNotAKnot(int i)
        {
            Simd.Combine(C(i), -1.0 / 6, values.Row(i - 1), -1.0 / 6, values.Row(i + 1));
            Simd.AddScaled(C(i), 4.0 / 3, values.Row(i));
        }

        void SolveForNeighbor(int i, int outward)
        {
            Simd.Combine(C(i + outward), 6, values.Row(i), -4, C(i));
            Simd.AddScaled(C(i + outward), -1, C(i - outward));
        }
    }
}
