namespace Epsf.Interpolation;

/// <summary>The surface Σ c[j, i] Bⱼ(y) Bᵢ(x), with B-splines on any knots. It is zero beyond the knots.</summary>
internal sealed class TensorSpline : ISurface
{
    // At most this many B-splines overlap a point along one axis.
    private const int MaxOverlap = SplineBasis.MaxDegree + 1;

    // The space for those B-splines' values, followed by their slopes.
    private const int BasisLength = 2 * MaxOverlap;

    // A box is sampled in strips of this many columns, so that the work space for any box fits on the stack.
    private const int StripColumns = 16;

    private readonly SplineBasis alongY;
    private readonly SplineBasis alongX;
    private readonly Grid coefficients;

    public TensorSpline(SplineBasis alongY, SplineBasis alongX, Grid coefficients, Shape shape)
    {
        var isFinite = double.IsFinite(Simd.MaxMagnitude(coefficients.Values));
        if (coefficients.Shape != new Shape(alongY.Count, alongX.Count) || !isFinite)
        {
            throw BadInput.Error($"This spline needs {alongY.Count} by {alongX.Count} finite coefficients.");
        }

        this.alongY = alongY;
        this.alongX = alongX;
        this.coefficients = coefficients;
        Shape = shape;
    }

    public Shape Shape { get; }

    public (double[] KnotsY, double[] KnotsX, Grid Coefficients) Parts => (alongY.Knots, alongX.Knots, coefficients);

    /// <summary>A spline with the same knots and other coefficients.</summary>
    public TensorSpline With(Grid others) => new(alongY, alongX, others, Shape);

    /// <summary>The spline that interpolates a grid of values.</summary>
    public static TensorSpline Through(Grid values, int degree)
    {
        var alongY = SplineBasis.Interpolating(values.Rows, degree);
        var alongX = SplineBasis.Interpolating(values.Columns, degree);
        var transposed = values.Transposed();
        SolveColumns(alongX, transposed);
        var coefficients = transposed.Transposed();
        SolveColumns(alongY, coefficients);
        return new(alongY, alongX, coefficients, values.Shape);
    }

    public double ValueAt(Point at, out Point slope)
    {
        if (alongX.Excludes(at.X) || alongY.Excludes(at.Y))
        {
            slope = default;
            return 0;
        }

        Span<double> work = stackalloc double[4 * MaxOverlap];
        var across = work[..MaxOverlap];
        var acrossSlopes = work.Slice(MaxOverlap, MaxOverlap);
        var down = work.Slice(2 * MaxOverlap, MaxOverlap);
        var downSlopes = work[(3 * MaxOverlap)..];
        var left = alongX.At(at.X, across, acrossSlopes);
        var top = alongY.At(at.Y, down, downSlopes);
        double value = 0, slopeX = 0, slopeY = 0;
        for (var j = 0; j <= alongY.Degree; j++)
        {
            var row = coefficients.Row(top + j).Slice(left, alongX.Degree + 1);
            double rowValue = 0, rowSlope = 0;
            for (var i = 0; i < row.Length; i++)
            {
                rowValue += row[i] * across[i];
                rowSlope += row[i] * acrossSlopes[i];
            }

            value += down[j] * rowValue;
            slopeX += down[j] * rowSlope;
            slopeY += downSlopes[j] * rowValue;
        }

        slope = new(slopeX, slopeY);
        return value;
    }

    /// <summary>
    /// Writes the values, and the slopes per pixel, at a box of pixels that are <paramref name="step"/> gridpoints
    /// apart. They are zero off the grid. The layout is that of <see cref="PixelSampler.Sample"/>.
    /// </summary>
    public void Sample(
        Point first, Shape step, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        var stride = PixelSampler.StrideFor(box.X);
        var overlapX = alongX.Degree + 1;
        var overlapY = alongY.Degree + 1;
        Span<int> lefts = stackalloc int[StripColumns];
        Span<double> across = stackalloc double[StripColumns * BasisLength];
        Span<double> down = stackalloc double[BasisLength];
        Span<double> line = stackalloc double[coefficients.Columns];
        Span<double> lineSlopes = stackalloc double[coefficients.Columns];
        for (var start = 0; start < box.X; start += StripColumns)
        {
            // The B-splines along x are the same in every row, so they are found once for each column.
            var columns = Math.Min(StripColumns, box.X - start);
            for (var x = 0; x < columns; x++)
            {
                var basis = across.Slice(x * BasisLength, BasisLength);
                lefts[x] = BasisAt(alongX, first.X + (start + x) * step.X, Shape.X, basis);
            }

            var stripLeft = lefts[0];
            var stripWidth = lefts[columns - 1] + overlapX - stripLeft;
            for (var y = 0; y < box.Y; y++)
            {
                // Interpolating along y leaves a line of coefficients for the values, and one for the slopes by y.
                var top = BasisAt(alongY, first.Y + y * step.Y, Shape.Y, down);
                Simd.MixRows(line[..stripWidth], down[..overlapY], coefficients, top, stripLeft);
                if (slopesX.IsEmpty)
                {
                    var row = values.Slice(y * stride + start, columns);
                    ValuesAlong(line, lefts[..columns], across, row);
                    continue;
                }

                Simd.MixRows(lineSlopes[..stripWidth], down.Slice(MaxOverlap, overlapY), coefficients, top, stripLeft);
                for (var x = 0; x < columns; x++)
                {
                    var basisStart = x * BasisLength;
                    var lineStart = lefts[x] - stripLeft;
                    double value = 0, slopeX = 0, slopeY = 0;
                    for (var i = 0; i < overlapX; i++)
                    {
                        var weight = across[basisStart + i];
                        var coefficient = line[lineStart + i];
                        value += weight * coefficient;
                        slopeX += across[basisStart + MaxOverlap + i] * coefficient;
                        slopeY += weight * lineSlopes[lineStart + i];
                    }

                    var at = y * stride + start + x;
                    values[at] = value;
                    slopesX[at] = step.X * slopeX;
                    slopesY[at] = step.Y * slopeY;
                }
            }
        }
    }

    /// <summary>The values where some rows and columns cross, which are zero off the grid.</summary>
    public Grid Tabulate(double[] rows, double[] columns) =>
        BasisMatrix(alongY, rows, Shape.Y) * coefficients * BasisMatrix(alongX, columns, Shape.X).Transposed();

    /// <summary>A row of every B-spline's value for each point.</summary>
    private static Grid BasisMatrix(SplineBasis basis, double[] points, int gridpoints)
    {
        var matrix = new Grid(points.Length, basis.Count);
        Span<double> splines = stackalloc double[BasisLength];
        for (var i = 0; i < points.Length; i++)
        {
            var first = BasisAt(basis, points[i], gridpoints, splines);
            splines[..(basis.Degree + 1)].CopyTo(matrix.Row(i)[first..]);
        }

        return matrix;
    }

    /// <summary>Interpolates a line of coefficients along x, given each column's first B-spline and basis.</summary>
    private void ValuesAlong(Span<double> line, Span<int> lefts, Span<double> across, Span<double> values)
    {
        for (var x = 0; x < values.Length; x++)
        {
            var basis = across.Slice(x * BasisLength, alongX.Degree + 1);
            var near = line.Slice(lefts[x] - lefts[0], basis.Length);
            var value = 0.0;
            for (var i = 0; i < basis.Length; i++)
            {
                value += basis[i] * near[i];
            }

            values[x] = value;
        }
    }

    /// <summary>Writes the B-splines at a point and then their slopes, or zeros if it is off the grid.</summary>
    /// <returns>The index of the first of those B-splines.</returns>
    private static int BasisAt(SplineBasis basis, double at, int gridpoints, Span<double> result)
    {
        var first = basis.At(at, result[..MaxOverlap], result[MaxOverlap..]);
        if (basis.Excludes(at) || at < -EpsfModel.Slack || at > gridpoints - 1 + EpsfModel.Slack)
        {
            result.Clear();
        }

        return first;
    }

    /// <summary>Replaces each column of values v by the coefficients c with Σⱼ Bⱼ(i) c[j] = v[i].</summary>
    /// <remarks>
    /// The matrix of Bⱼ(i) is banded and totally positive, so Gaussian elimination needs no pivoting.
    /// Its element (i, j) is stored at band[i, j - i + degree].
    /// </remarks>
    private static void SolveColumns(SplineBasis basis, Grid values)
    {
        var n = values.Rows;
        var degree = basis.Degree;
        var band = new Grid(n, 2 * degree + 1);
        Span<double> splines = stackalloc double[MaxOverlap];
        Span<double> unusedSlopes = stackalloc double[MaxOverlap];

        // Fill each row, and eliminate its elements to the left of the diagonal.
        for (var i = 0; i < n; i++)
        {
            var first = basis.At(i, splines, unusedSlopes);
            splines[..(degree + 1)].CopyTo(band.Row(i)[(first - i + degree)..]);
            for (var j = first; j < i; j++)
            {
                var factor = -band[i, j - i + degree] / band[j, degree];
                Simd.AddScaled(band.Row(i).Slice(j - i + degree, degree + 1), factor, band.Row(j)[degree..]);
                Simd.AddScaled(values.Row(i), factor, values.Row(j));
            }
        }

        // Substitute backward.
        for (var i = n - 1; i >= 0; i--)
        {
            for (var j = i + 1; j <= Math.Min(i + degree, n - 1); j++)
            {
                Simd.AddScaled(values.Row(i), -band[i, j - i + degree], values.Row(j));
            }

            Simd.Scale(values.Row(i), 1 / band[i, degree]);
        }
    }
}
