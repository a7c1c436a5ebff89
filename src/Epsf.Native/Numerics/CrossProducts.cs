using System.Runtime.CompilerServices;

namespace Epsf.Numerics;

/// <summary>Computes C -= Aᵀ B on blocks of large matrices. Their factors and updates are built on this.</summary>
/// <remarks>
/// C is updated in tiles of 4 rows by 3 vectors. The 12 sums of a tile stay in the processor's registers, so
/// each number that is loaded from A or B is used several times.
/// </remarks>
internal static class CrossProducts
{
    public const int TileRows = 4;

    private const int TileVectors = 3;

    // This many rows of A and B are taken at once, so that their part of a tile stays in the fastest cache.
    private const int RowsPerPass = 128;

    public static int TileColumns => TileVectors * Simd.Width;

    /// <summary>Rounds the size of a square matrix up, so that whole tiles cover the matrix.</summary>
    public static int Padded(int size)
    {
        var unit = Math.Max(Simd.Width, TileRows) * TileVectors;
        return (size + unit - 1) / unit * unit;
    }

    /// <summary>Computes c[i, j] -= Σₖ a[k, i] b[k, j] for one column of tiles.</summary>
    /// <param name="a">A. All three matrices must have the same padded width.</param>
    /// <param name="b">B.</param>
    /// <param name="c">C.</param>
    /// <param name="sum">The range of k.</param>
    /// <param name="rows">The range of i. Its length must be a multiple of <see cref="TileRows"/>.</param>
    /// <param name="column">The first of the <see cref="TileColumns"/> values of j.</param>
    public static void Subtract(Grid a, Grid b, Grid c, (int First, int End) sum, (int First, int End) rows, int column)
    {
        // The tiles are read without bounds checks, so the whole block is checked here.
        var columnsFit = a.Columns == c.Columns && b.Columns == c.Columns && column + TileColumns <= c.Columns;
        var sumFits = sum.End <= Math.Min(a.Rows, b.Rows);
        var rowsFit = rows.End <= Math.Min(c.Rows, a.Columns) && (rows.End - rows.First) % TileRows == 0;
        if (!(columnsFit && sumFits && rowsFit))
        {
            throw new InvalidOperationException("A block lies outside its matrix.");
        }

        for (var k = sum.First; k < sum.End; k += RowsPerPass)
        {
            var depth = Math.Min(RowsPerPass, sum.End - k);
            for (var i = rows.First; i < rows.End; i += TileRows)
            {
                SubtractTile(ref a[k, i], ref b[k, column], ref c[i, column], depth, (nuint)c.Columns);
            }
        }
    }

    /// <summary>Subtracts Aᵀ A from the upper triangle of c, using only the first rows of A.</summary>
    /// <remarks>The tiles on the diagonal also change some elements just below it.</remarks>
    public static void SubtractSquare(Grid a, int rows, Grid c)
    {
        for (var column = 0; column < c.Columns; column += TileColumns)
        {
            var tilesToDiagonal = (column + TileColumns + TileRows - 1) / TileRows;
            Subtract(a, a, c, sum: (0, rows), rows: (0, tilesToDiagonal * TileRows), column);
        }
    }

    private static void SubtractTile(ref double a, ref double b, ref double c, int depth, nuint stride)
    {
        var width = (nuint)Simd.Width;
        var end = (nuint)depth * stride;

        // cRV is the sum for row R and vector V of the tile.
        Lanes c00 = default, c01 = default, c02 = default;
        Lanes c10 = default, c11 = default, c12 = default;
        Lanes c20 = default, c21 = default, c22 = default;
        Lanes c30 = default, c31 = default, c32 = default;
        for (nuint at = 0; at < end; at += stride)
        {
            ref var left = ref Unsafe.Add(ref a, at);
            ref var right = ref Unsafe.Add(ref b, at);
            var b0 = Vector.LoadUnsafe(ref right);
            var b1 = Vector.LoadUnsafe(ref right, width);
            var b2 = Vector.LoadUnsafe(ref right, 2 * width);
            var factor = new Lanes(left);
            c00 = Simd.Fma(factor, b0, c00);
            c01 = Simd.Fma(factor, b1, c01);
            c02 = Simd.Fma(factor, b2, c02);
            factor = new(Unsafe.Add(ref left, 1));
            c10 = Simd.Fma(factor, b0, c10);
            c11 = Simd.Fma(factor, b1, c11);
            c12 = Simd.Fma(factor, b2, c12);
            factor = new(Unsafe.Add(ref left, 2));
            c20 = Simd.Fma(factor, b0, c20);
            c21 = Simd.Fma(factor, b1, c21);
            c22 = Simd.Fma(factor, b2, c22);
            factor = new(Unsafe.Add(ref left, 3));
            c30 = Simd.Fma(factor, b0, c30);
            c31 = Simd.Fma(factor, b1, c31);
            c32 = Simd.Fma(factor, b2, c32);
        }

        SubtractFromRow(ref c, c00, c01, c02);
        SubtractFromRow(ref Unsafe.Add(ref c, stride), c10, c11, c12);
        SubtractFromRow(ref Unsafe.Add(ref c, 2 * stride), c20, c21, c22);
        SubtractFromRow(ref Unsafe.Add(ref c, 3 * stride), c30, c31, c32);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void SubtractFromRow(ref double row, Lanes first, Lanes second, Lanes third)
    {
        var width = (nuint)Simd.Width;
        (Vector.LoadUnsafe(ref row) - first).StoreUnsafe(ref row);
        (Vector.LoadUnsafe(ref row, width) - second).StoreUnsafe(ref row, width);
        (Vector.LoadUnsafe(ref row, 2 * width) - third).StoreUnsafe(ref row, 2 * width);
    }
}
