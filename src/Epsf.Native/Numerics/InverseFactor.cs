namespace Epsf.Numerics;

/// <summary>
/// The lower triangular X with XᵀX = (I + S H S)⁻¹, for a large semidefinite H and a diagonal S.
/// </summary>
/// <remarks>
/// If the data give the information H about some unknowns, and S holds the widths of their priors, then XᵀX is
/// their posterior covariance in units of those widths. Cholesky's method finds the upper triangular U with
/// UᵀU = I + S H S by row operations. The same row operations turn the identity into X = U⁻ᵀ.
/// </remarks>
/// <param name="size">The size of H, which is padded for <see cref="CrossProducts"/>.</param>
/// <param name="team">The threads.</param>
internal sealed class InverseFactor(int size, WorkerTeam team)
{
    // Rows are finished in blocks of this many, which is a whole number of tiles. The work between blocks is
    // shared among the threads. The work inside a block is not, so a block is short.
    private const int BlockRows = 24;

    // A thread takes this many rows at once when it fills the matrices, because one row is very little work.
    private const int RowsPerBatch = 64;

    // For the same reason it takes this many columns of tiles at once when it eliminates.
    private const int TilesPerBatch = 4;

    // Round-off in H is about this fraction of its diagonal. Adding as much keeps the matrix positive definite.
    private const double Jitter = 1e-13;

    private readonly Grid upper = new(size, size);
    private readonly Grid inverse = new(size, size);

    /// <summary>Computes X from the upper triangle of H and the diagonal of S.</summary>
    public void Factor(Grid information, double[] widths)
    {
        team.For(size, RowsPerBatch, (row, _) => StartRow(row, information, widths));
        for (var top = 0; top < size; top += BlockRows)
        {
            FinishBlock(top, Math.Min(top + BlockRows, size));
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
                var elements = Simd.Load(row, j);
                Simd.Store(Simd.Fma(elements, elements, Simd.Load(sums, j)), sums, j);
            }
        }

        return sums;
    }

    /// <summary>Sets row i of the two matrices to that of I + S H S and that of the identity.</summary>
    private void StartRow(int i, Grid information, double[] widths)
    {
        var row = upper.Row(i)[i..];
        Simd.Combine(row, widths[i], information.Row(i)[i..], 0, widths.AsSpan(i));
        Simd.Multiply(row, widths.AsSpan(i));
        row[0] = 1 + Math.Max(row[0], 0) * (1 + Jitter);

        // Tiles on the diagonal also write a little way below it. No result depends on those elements, but they
        // are cleared so that they cannot grow from one call to the next.
        var firstWritten = Math.Max(i - BlockRows - CrossProducts.TileColumns, 0);
        upper.Row(i)[firstWritten..i].Clear();

        inverse.Row(i)[..i].Clear();
        inverse[i, i] = 1;
    }

    /// <summary>Finishes a block of rows. All the rows above it must be finished.</summary>
    private void FinishBlock(int top, int end)
    {
        var tileColumns = CrossProducts.TileColumns;
        team.For(size / tileColumns, TilesPerBatch, (tile, _) => Eliminate(0, top, end, tile * tileColumns));
        for (var tileTop = top; tileTop < end; tileTop += CrossProducts.TileRows)
        {
            var tileEnd = tileTop + CrossProducts.TileRows;
            if (tileTop > top)
            {
                for (var column = 0; column < size; column += tileColumns)
                {
                    Eliminate(top, tileTop, tileEnd, column);
                }
            }

            for (var i = tileTop; i < tileEnd; i++)
            {
                FinishRow(tileTop, i);
            }
        }
    }

    /// <summary>
    /// Subtracts multiples of the finished rows [from, first) from the rows [first, end), in one column of tiles.
    /// </summary>
    private void Eliminate(int from, int first, int end, int column)
    {
        // U is zero to the left of its diagonal, and X is zero to the right of it. Those parts are skipped.
        if (column + CrossProducts.TileColumns > first)
        {
            CrossProducts.Subtract(upper, upper, upper, sum: (from, first), rows: (first, end), column);
        }

        var firstNonzero = Math.Max(from, column);
        CrossProducts.Subtract(upper, inverse, inverse, sum: (firstNonzero, first), rows: (first, end), column);
    }

    /// <summary>Subtracts multiples of the rows [from, i) from row i, and divides it by its pivot's root.</summary>
    private void FinishRow(int from, int i)
    {
        var upperRow = upper.Row(i)[i..];
        var inverseRow = inverse.Row(i)[..(i + 1)];
        for (var k = from; k < i; k++)
        {
            Simd.AddScaled(upperRow, -upper[k, i], upper.Row(k)[i..]);
            Simd.AddScaled(inverseRow, -upper[k, i], inverse.Row(k));
        }

        // Because of the identity in I + S H S, only round-off can make a pivot less than 1.
        var pivot = Math.Max(Math.Abs(upperRow[0]), 1);
        var scale = 1 / Math.Sqrt(pivot);
        Simd.Scale(upperRow, scale);
        Simd.Scale(inverseRow, scale);
    }
}
