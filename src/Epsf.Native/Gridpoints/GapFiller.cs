namespace Epsf.Gridpoints;

/// <summary>
/// Fills the gridpoints whose gridsections are empty: by natural cubic splines along rows and columns
/// where known points lie on both sides, and otherwise from the nearest known point in the line.
/// </summary>
internal sealed class GapFiller(Shape shape)
{
    // For each gap, the weighted sum of the estimates from its row and its column, and the sum of their weights.
    private readonly Grid sums = new(shape);
    private readonly Grid weights = new(shape);

    // The known points of one line: their positions and values, and the spline's second derivatives there.
    private readonly int[] knots = new int[shape.Longer];
    private readonly double[] heights = new double[shape.Longer];
    private readonly double[] curvatures = new double[shape.Longer];

    // The upper diagonal of the spline's tridiagonal system, after elimination.
    private readonly double[] upperDiagonal = new double[shape.Longer];

    /// <summary>Replaces every value that is not finite. Returns false if none is finite.</summary>
    public bool TryFill(Grid grid)
    {
        while (!double.IsFinite(Simd.MaxMagnitude(grid.Values)))
        {
            if (!Fill(grid, extend: false) && !Fill(grid, extend: true))
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Averages the estimates along each gap's row and column. Returns true if it filled any.</summary>
    private bool Fill(Grid grid, bool extend)
    {
        sums.Values.Clear();
        weights.Values.Clear();
        for (var y = 0; y < shape.Y; y++)
        {
            EstimateLine(grid.Values, new(Start: y * shape.X, Step: 1, Length: shape.X), extend);
        }

        for (var x = 0; x < shape.X; x++)
        {
            EstimateLine(grid.Values, new(Start: x, Step: shape.X, Length: shape.Y), extend);
        }

        var filled = false;
        for (var i = 0; i < grid.Values.Length; i++)
        {
            if (weights.Values[i] > 0 && double.IsFinite(sums.Values[i] / weights.Values[i]))
            {
                grid.Values[i] = sums.Values[i] / weights.Values[i];
                filled = true;
            }
        }

        return filled;
    }

    private void EstimateLine(ReadOnlySpan<double> values, Line line, bool extend)
    {
        var count = 0;
        for (var i = 0; i < line.Length; i++)
        {
            var value = values[line.IndexOf(i)];
            if (double.IsFinite(value))
            {
                knots[count] = i;
                heights[count] = value;
                count++;
            }
        }

        if (count == 0 || count == line.Length)
        {
            return;
        }

        if (extend)
        {
            ExtendEnds(line, count);
        }
        else
        {
            InterpolateGaps(line, count);
        }
    }

    /// <summary>Estimates the points beyond the first and last known ones as equal to those.</summary>
    private void ExtendEnds(Line line, int count)
    {
        for (var i = 0; i < knots[0]; i++)
        {
            AddEstimate(line.IndexOf(i), heights[0], gap: knots[0] - i);
        }

        var last = count - 1;
        for (var i = knots[last] + 1; i < line.Length; i++)
        {
            AddEstimate(line.IndexOf(i), heights[last], gap: i - knots[last]);
        }
    }

    /// <summary>Estimates the points between the known ones by a natural cubic spline.</summary>
    /// <remarks>
    /// Take a gap of width h between the values y₀ and y₁, with second derivatives M₀ and M₁. At a fraction t of the
    /// way across, and with s = 1 - t, the spline is s y₀ + t y₁ + h² ((s³ - s) M₀ + (t³ - t) M₁) / 6.
    /// </remarks>
    private void InterpolateGaps(Line line, int count)
    {
        SolveCurvatures(count);
        for (var k = 0; k < count - 1; k++)
        {
            double width = knots[k + 1] - knots[k];
            for (var i = knots[k] + 1; i < knots[k + 1]; i++)
            {
                var t = (i - knots[k]) / width;
                var s = 1 - t;
                var linear = s * heights[k] + t * heights[k + 1];
                var cubic = (s * s * s - s) * curvatures[k] + (t * t * t - t) * curvatures[k + 1];
                AddEstimate(line.IndexOf(i), linear + width * width / 6 * cubic, gap: width);
            }
        }
    }

    /// <summary>Adds an estimate with the weight 1 / gap⁴, because the error of a cubic grows as gap⁴.</summary>
    private void AddEstimate(int at, double value, double gap)
    {
        var weight = 1 / (gap * gap * gap * gap);
        sums.Values[at] += weight * value;
        weights.Values[at] += weight;
    }

    /// <summary>Finds the second derivatives M at the knots, which are zero at the ends.</summary>
    /// <remarks>
    /// If the gaps before and after knot k have widths a and b, then a M[k-1] + 2 (a + b) M[k] + b M[k+1] is 6 times
    /// the change of slope between the straight lines across them.
    /// </remarks>
    private void SolveCurvatures(int count)
    {
        curvatures[0] = 0;
        curvatures[count - 1] = 0;
        upperDiagonal[0] = 0;
        for (var k = 1; k < count - 1; k++)
        {
            double before = knots[k] - knots[k - 1];
            double after = knots[k + 1] - knots[k];
            var diagonal = 2 * (before + after) - before * upperDiagonal[k - 1];
            var slopeChange = (heights[k + 1] - heights[k]) / after - (heights[k] - heights[k - 1]) / before;
            upperDiagonal[k] = after / diagonal;
            curvatures[k] = (6 * slopeChange - before * curvatures[k - 1]) / diagonal;
        }

        for (var k = count - 2; k > 0; k--)
        {
            curvatures[k] -= upperDiagonal[k] * curvatures[k + 1];
        }
    }

    /// <summary>A row or a column, as indices into the grid's values.</summary>
    private readonly record struct Line(int Start, int Step, int Length)
    {
        public int IndexOf(int point) => Start + point * Step;
    }
}
