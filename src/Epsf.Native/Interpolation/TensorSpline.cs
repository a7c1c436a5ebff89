namespace Epsf.Interpolation;

/// <summary>Σ c[j, i] Bⱼ(y) Bᵢ(x), on any knots. It is zero beyond them.</summary>
internal sealed class TensorSpline : ISurface
{
    private const int MaxTaps = SplineBasis.MaxDegree + 1;

    private readonly SplineBasis alongY, alongX;
    private readonly Grid coefficients;

    public TensorSpline(SplineBasis alongY, SplineBasis alongX, Grid coefficients, Shape shape)
    {
        if (coefficients.Shape != new Shape(alongY.Count, alongX.Count) || !double.IsFinite(Simd.MaxMagnitude(coefficients.Values)))
        {
            throw BadInput.Error($"This spline needs {alongY.Count} by {alongX.Count} finite coefficients.");
        }

        (this.alongY, this.alongX, this.coefficients, Shape) = (alongY, alongX, coefficients, shape);
    }

    public Shape Shape { get; }

    public (double[] KnotsY, double[] KnotsX, Grid Coefficients) Parts => (alongY.Knots, alongX.Knots, coefficients);

    public TensorSpline With(Grid others) => new(alongY, alongX, others, Shape);

    public static TensorSpline Through(Grid values, int degree)
    {
        SplineBasis alongY = SplineBasis.Interpolating(values.Rows, degree), alongX = SplineBasis.Interpolating(values.Columns, degree);
        return new(alongY, alongX, SolveColumns(alongY, SolveColumns(alongX, values.Transposed()).Transposed()), values.Shape);
    }

    public double ValueAt(Point at, out Point slope)
    {
        if (alongX.Excludes(at.X) || alongY.Excludes(at.Y))
        {
            slope = default;
            return 0;
        }

        Span<double> work = stackalloc double[4 * MaxTaps];
        Span<double> across = work[..MaxTaps], acrossSlopes = work.Slice(MaxTaps, MaxTaps);
        Span<double> down = work.Slice(2 * MaxTaps, MaxTaps), downSlopes = work[(3 * MaxTaps)..];
        int left = alongX.At(at.X, across, acrossSlopes), top = alongY.At(at.Y, down, downSlopes);
        double value = 0, slopeX = 0, slopeY = 0;
        for (var j = 0; j <= alongY.Degree; j++)
        {
            var row = coefficients.Row(top + j).Slice(left, alongX.Degree + 1);
            double sum = 0, sumOfSlopes = 0;
            for (var i = 0; i < row.Length; i++)
            {
                (sum, sumOfSlopes) = (sum + row[i] * across[i], sumOfSlopes + row[i] * acrossSlopes[i]);
            }

            (value, slopeX, slopeY) = (value + down[j] * sum, slopeX + down[j] * sumOfSlopes, slopeY + downSlopes[j] * sum);
        }

        slope = new(slopeX, slopeY);
        return value;
    }

    /// <summary>
    /// The values, and the slopes per pixel, at a box of points that are <paramref name="step"/> apart,
    /// with zeros off the grid. The B-splines of each row and each column are found once.
    /// </summary>
    public void Sample(Point first, Shape step, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        const int Band = 16;
        var (stride, taps) = (PixelSampler.StrideFor(box.X), alongX.Degree + 1);
        Span<double> across = stackalloc double[2 * Band * MaxTaps], down = stackalloc double[2 * MaxTaps];
        Span<double> line = stackalloc double[coefficients.Columns], lineSlopes = stackalloc double[coefficients.Columns];
        Span<int> lefts = stackalloc int[Band];
        for (var start = 0; start < box.X; start += Band)
        {
            var count = Math.Min(Band, box.X - start);
            for (var x = 0; x < count; x++)
            {
                lefts[x] = Basis(alongX, first.X + (start + x) * step.X, Shape.X, across.Slice(2 * x * MaxTaps, 2 * MaxTaps));
            }

            var (from, width) = (lefts[0], lefts[count - 1] + taps - lefts[0]);
            for (var y = 0; y < box.Y; y++)
            {
                var top = Basis(alongY, first.Y + y * step.Y, Shape.Y, down);
                Simd.MixRows(line[..width], down[..(alongY.Degree + 1)], coefficients, top, from);
                Simd.MixRows(lineSlopes[..width], down.Slice(MaxTaps, alongY.Degree + 1), coefficients, top, from);
                for (int x = 0, at = y * stride + start; x < count; x++, at++)
                {
                    double value = 0, slopeX = 0, slopeY = 0;
                    for (int i = 0, tap = 2 * x * MaxTaps, knot = lefts[x] - from; i < taps; i++, tap++, knot++)
                    {
                        (value, slopeX, slopeY) = (value + across[tap] * line[knot], slopeX + across[tap + MaxTaps] * line[knot], slopeY + across[tap] * lineSlopes[knot]);
                    }

                    (values[at], slopesX[at], slopesY[at]) = (value, step.X * slopeX, step.Y * slopeY);
                }
            }
        }
    }

    /// <summary>Writes the B-splines at a point and then their slopes, or zeros if it is off the grid.</summary>
    private static int Basis(SplineBasis basis, double at, int gridpoints, Span<double> result)
    {
        var first = basis.At(at, result[..MaxTaps], result[MaxTaps..]);
        if (basis.Excludes(at) || at < -EpsfModel.Slack || at > gridpoints - 1 + EpsfModel.Slack)
        {
            result.Clear();
        }

        return first;
    }

    /// <summary>
    /// Replaces each column of values by its spline's coefficients. The matrix of B-splines is banded
    /// and totally positive, so elimination needs no pivoting.
    /// </summary>
    private static Grid SolveColumns(SplineBasis basis, Grid values)
    {
        var (n, reach) = (values.Rows, basis.Degree);
        var band = new Grid(n, 2 * reach + 1);
        Span<double> slopes = stackalloc double[MaxTaps], taps = stackalloc double[MaxTaps];
        for (var i = 0; i < n; i++)
        {
            var first = basis.At(i, taps, slopes);
            taps[..(reach + 1)].CopyTo(band.Row(i)[(first - i + reach)..]);
            for (var j = first; j < i; j++)
            {
                var factor = -band[i, j - i + reach] / band[j, reach];
                Simd.AddScaled(band.Row(i).Slice(j - i + reach, reach + 1), factor, band.Row(j)[reach..]);
                Simd.AddScaled(values.Row(i), factor, values.Row(j));
            }
        }

        for (var i = n - 1; i >= 0; i--)
        {
            for (var j = i + 1; j <= Math.Min(i + reach, n - 1); j++)
            {
                Simd.AddScaled(values.Row(i), -band[i, j - i + reach], values.Row(j));
            }

            Simd.Scale(values.Row(i), 1 / band[i, reach]);
        }

        return values;
    }
}
