using System.Runtime.CompilerServices;

namespace Epsf.Numerics;

/// <summary>C -= Aᵀ B on blocks of large matrices: the one kernel behind their factors and updates.</summary>
internal static class CrossProducts
{
    public const int TileRows = 4;

    // The rows of A and B taken at once, so that their part of a tile stays in the nearest cache.
    private const int Depth = 128;

    public static int TileColumns => 3 * Simd.Width;

    /// <summary>The least size, at least this, that whole tiles cover.</summary>
    public static int Padded(int size)
    {
        var unit = Math.Max(Simd.Width, TileRows) * 3;
        return (size + unit - 1) / unit * unit;
    }

    /// <summary>c[i, j] -= Σ a[k, i] b[k, j], for k in one range, i in another, and j in the tile at some column.</summary>
    /// <remarks>All three have one padded width. The rows of c come in whole tiles.</remarks>
    public static void Subtract(Grid a, Grid b, Grid c, (int First, int End) sum, (int First, int End) rows, int column)
    {
        if (a.Columns != c.Columns || b.Columns != c.Columns || column + TileColumns > c.Columns
            || sum.End > Math.Min(a.Rows, b.Rows) || rows.End > Math.Min(c.Rows, a.Columns) || (rows.End - rows.First) % TileRows != 0)
        {
            throw new InvalidOperationException("A block lies outside its matrix.");
        }

        for (var k = sum.First; k < sum.End; k += Depth)
        {
            for (var i = rows.First; i < rows.End; i += TileRows)
            {
                Tile(ref a[k, i], ref b[k, column], ref c[i, column], Math.Min(Depth, sum.End - k), (nuint)c.Columns);
            }
        }
    }

    /// <summary>Subtracts Aᵀ A, over A's first rows, from the upper triangle of c and a little of the lower.</summary>
    public static void SubtractSquare(Grid a, int rows, Grid c)
    {
        for (var column = 0; column < c.Columns; column += TileColumns)
        {
            Subtract(a, a, c, (0, rows), (0, (column + TileColumns + TileRows - 1) / TileRows * TileRows), column);
        }
    }

    private static void Tile(ref double a, ref double b, ref double c, int depth, nuint stride)
    {
        var width = (nuint)Simd.Width;
        Lanes c00 = default, c01 = default, c02 = default, c10 = default, c11 = default, c12 = default;
        Lanes c20 = default, c21 = default, c22 = default, c30 = default, c31 = default, c32 = default;
        for (nuint at = 0, end = (nuint)depth * stride; at < end; at += stride)
        {
            ref double left = ref Unsafe.Add(ref a, at), right = ref Unsafe.Add(ref b, at);
            Lanes b0 = Vector.LoadUnsafe(ref right), b1 = Vector.LoadUnsafe(ref right, width), b2 = Vector.LoadUnsafe(ref right, 2 * width);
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

        Store(ref c, c00, c01, c02);
        Store(ref Unsafe.Add(ref c, stride), c10, c11, c12);
        Store(ref Unsafe.Add(ref c, 2 * stride), c20, c21, c22);
        Store(ref Unsafe.Add(ref c, 3 * stride), c30, c31, c32);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Store(ref double row, Lanes first, Lanes second, Lanes third)
    {
        var width = (nuint)Simd.Width;
        (Vector.LoadUnsafe(ref row) - first).StoreUnsafe(ref row);
        (Vector.LoadUnsafe(ref row, width) - second).StoreUnsafe(ref row, width);
        (Vector.LoadUnsafe(ref row, 2 * width) - third).StoreUnsafe(ref row, 2 * width);
    }
}
