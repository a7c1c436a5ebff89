namespace Epsf.Numerics;

/// <summary>
/// The lower triangular X with XᵀX = (I + S H S)⁻¹, for a large semidefinite H and a diagonal S.
/// That is the posterior covariance of unknowns with information H, in units of their prior widths S.
/// </summary>
/// <param name="size">The size of H, which is padded for <see cref="CrossProducts"/>.</param>
/// <param name="team">The threads.</param>
internal sealed class InverseFactor(int size, WorkerTeam team)
{
    private const int BlockRows = 24;

    // Round-off in H is about this fraction of its diagonal, and must not make it indefinite.
    private const double Jitter = 1e-13;

    private readonly Grid upper = new(size, size), inverse = new(size, size);

    /// <summary>Cholesky's UᵀU, with the same row operations done to the identity to give X = U⁻ᵀ.</summary>
    public void Factor(Grid information, double[] widths)
    {
        team.For(size, 64, (i, _) =>
        {
            // Tiles spill a little way under U's diagonal, where nothing reads them.
            var row = upper.Row(i)[i..];
            Simd.Combine(row, widths[i], information.Row(i)[i..], 0, widths.AsSpan(i));
            Simd.Multiply(row, widths.AsSpan(i));
            upper.Row(i)[Math.Max(i - BlockRows - CrossProducts.TileColumns, 0)..i].Clear();
            inverse.Row(i)[..i].Clear();
            (row[0], inverse[i, i]) = (1 + Math.Max(row[0], 0) * (1 + Jitter), 1);
        });

        var tile = CrossProducts.TileColumns;
        for (var top = 0; top < size; top += BlockRows)
        {
            var (first, end) = (top, Math.Min(top + BlockRows, size));
            team.For(size / tile, 4, (item, _) => Eliminate(0, first, end, item * tile));
            for (var i = first; i < end; i++)
            {
                var start = i / CrossProducts.TileRows * CrossProducts.TileRows;
                for (var column = 0; i == start && i > first && column < size; column += tile)
                {
                    Eliminate(first, i, i + CrossProducts.TileRows, column);
                }

                FinishRow(start, i);
            }
        }
    }

    /// <summary>Replaces b with XᵀX b.</summary>
    public void Solve(Span<double> b)
    {
        for (var i = size - 1; i >= 0; i--)
        {
            b[i] = Simd.Dot(inverse.Row(i)[..(i + 1)], b);
        }

        Correlate(b);
    }

    /// <summary>Replaces b with Xᵀ b, which turns white noise into a draw from the posterior.</summary>
    public void Correlate(Span<double> b)
    {
        for (var i = 0; i < size; i++)
        {
            Simd.AddScaled(b[..i], b[i], inverse.Row(i));
            b[i] *= inverse[i, i];
        }
    }

    /// <summary>The diagonal of XᵀX.</summary>
    public double[] Variances()
    {
        var sums = new double[size];
        for (var i = 0; i < size; i++)
        {
            var row = inverse.Row(i);
            for (var j = 0; j <= i; j += Simd.Width)
            {
                Simd.Store(Simd.Fma(Simd.Load(row, j), Simd.Load(row, j), Simd.Load(sums, j)), sums, j);
            }
        }

        return sums;
    }

    /// <summary>Takes the finished rows from <paramref name="done"/> on out of one tile of some later rows.</summary>
    private void Eliminate(int done, int first, int end, int column)
    {
        if (column + CrossProducts.TileColumns > first)
        {
            CrossProducts.Subtract(upper, upper, upper, (done, first), (first, end), column);
        }

        CrossProducts.Subtract(upper, inverse, inverse, (Math.Max(done, column), first), (first, end), column);
    }

    private void FinishRow(int done, int i)
    {
        Span<double> right = upper.Row(i)[i..], left = inverse.Row(i)[..(i + 1)];
        for (var k = done; k < i; k++)
        {
            Simd.AddScaled(right, -upper[k, i], upper.Row(k)[i..]);
            Simd.AddScaled(left, -upper[k, i], inverse.Row(k));
        }

        // Without round-off no pivot is below 1, which the identity gives it.
        var scale = 1 / Math.Sqrt(Math.Max(Math.Abs(right[0]), 1));
        Simd.Scale(right, scale);
        Simd.Scale(left, scale);
    }
}
