namespace Epsf.Gridpoints;

/// <summary>
/// Fills the gridpoints whose gridsections are empty: by natural cubic splines along rows and columns
/// where known points lie on both sides, and otherwise from the nearest known point in the line.
/// </summary>
internal sealed class GapFiller(Shape shape)
{
    private readonly Grid sums = new(shape), weights = new(shape);
    private readonly int[] knots = new int[shape.Longer];
    private readonly double[] heights = new double[shape.Longer], bends = new double[shape.Longer], pivots = new double[shape.Longer];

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

    /// <summary>Blends the estimates along each gap's row and column. Returns true if it filled any.</summary>
    private bool Fill(Grid grid, bool extend)
    {
        sums.Values.Clear();
        weights.Values.Clear();
        for (var y = 0; y < shape.Y; y++)
        {
            EstimateLine(grid.Values, y * shape.X, 1, shape.X, extend);
        }

        for (var x = 0; x < shape.X; x++)
        {
            EstimateLine(grid.Values, x, shape.X, shape.Y, extend);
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

    private void EstimateLine(ReadOnlySpan<double> values, int start, int step, int length, bool extend)
    {
        var count = 0;
        for (var i = 0; i < length; i++)
        {
            (knots[count], heights[count]) = (i, values[start + i * step]);
            count += double.IsFinite(heights[count]) ? 1 : 0;
        }

        if (count == 0 || count == length)
        {
            return;
        }

        if (extend)
        {
            for (var i = 0; i < length; i++)
            {
                var nearest = i < knots[0] ? 0 : count - 1;
                if (i < knots[0] || i > knots[count - 1])
                {
                    Propose(start + i * step, heights[nearest], Math.Abs(i - knots[nearest]));
                }
            }

            return;
        }

        SolveBends(count);
        for (var k = 0; k < count - 1; k++)
        {
            double width = knots[k + 1] - knots[k];
            for (var i = knots[k] + 1; i < knots[k + 1]; i++)
            {
                double t = (i - knots[k]) / width, s = 1 - t;
                var bow = (s * s * s - s) * bends[k] + (t * t * t - t) * bends[k + 1];
                Propose(start + i * step, s * heights[k] + t * heights[k + 1] + width * width / 6 * bow, width);
            }
        }
    }

    /// <summary>A cubic's error grows as the fourth power of the gap, so the narrower gap counts for more.</summary>
    private void Propose(int at, double value, double gap)
    {
        var weight = 1 / (gap * gap * gap * gap);
        sums.Values[at] += weight * value;
        weights.Values[at] += weight;
    }

    /// <summary>The second derivatives at the knots, which are zero at the ends.</summary>
    private void SolveBends(int count)
    {
        bends[0] = bends[count - 1] = pivots[0] = 0;
        for (var k = 1; k < count - 1; k++)
        {
            double before = knots[k] - knots[k - 1], after = knots[k + 1] - knots[k];
            var diagonal = 2 * (before + after) - before * pivots[k - 1];
            var kink = (heights[k + 1] - heights[k]) / after - (heights[k] - heights[k - 1]) / before;
            (pivots[k], bends[k]) = (after / diagonal, (6 * kink - before * bends[k - 1]) / diagonal);
        }

        for (var k = count - 2; k > 0; k--)
        {
            bends[k] -= pivots[k] * bends[k + 1];
        }
    }
}
