using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Numerics;

/// <summary>Dense matrix products, for the transforms of grids a few hundred points wide.</summary>
internal static class MatrixProduct
{
    // The result is computed in tiles of 4 rows by 2 vectors, whose 8 sums stay in the processor's registers.
    private const int TileRows = 4;
    private const int TileVectors = 2;

    /// <summary>Computes result = a b. The result must not be the same grid as a or b.</summary>
    public static void Multiply(Grid a, Grid b, Grid result)
    {
        if (a.Columns != b.Rows || result.Shape != new Shape(a.Rows, b.Columns))
        {
            throw BadInput.Error($"Shapes {a.Shape} and {b.Shape} have no product of shape {result.Shape}.");
        }

        var tileColumns = TileVectors * Simd.Width;
        if (result.Rows < TileRows || result.Columns < tileColumns)
        {
            MultiplyByRows(a, b, result);
            return;
        }

        // The last tile along each axis is moved back to end at the edge, so it overlaps the one before it.
        for (var x = 0; x < result.Columns; x += tileColumns)
        {
            for (var y = 0; y < result.Rows; y += TileRows)
            {
                var top = Math.Min(y, result.Rows - TileRows);
                var left = Math.Min(x, result.Columns - tileColumns);
                var rowsOfA = a.Values[(top * a.Columns)..];
                var columnsOfB = b.Values[left..];
                MultiplyTile(rowsOfA, columnsOfB, ref result[top, left], (nuint)a.Columns, (nuint)b.Columns);
            }
        }
    }

    private static void MultiplyByRows(Grid a, Grid b, Grid result)
    {
        result.Values.Clear();
        for (var y = 0; y < a.Rows; y++)
        {
            for (var k = 0; k < a.Columns; k++)
            {
                Simd.AddScaled(result.Row(y), a[y, k], b.Row(k));
            }
        }
    }

    /// <summary>Writes one tile. A row of a has depth elements. A row of b or of the result has stride.</summary>
    private static void MultiplyTile(Span<double> a, Span<double> b, ref double result, nuint depth, nuint stride)
    {
        ref var rows = ref MemoryMarshal.GetReference(a);
        ref var columns = ref MemoryMarshal.GetReference(b);
        var width = (nuint)Simd.Width;

        // cRV is the sum for row R and vector V of the tile.
        Lanes c00 = default, c01 = default;
        Lanes c10 = default, c11 = default;
        Lanes c20 = default, c21 = default;
        Lanes c30 = default, c31 = default;
        for (nuint k = 0; k < depth; k++)
        {
            var b0 = Vector.LoadUnsafe(ref columns, k * stride);
            var b1 = Vector.LoadUnsafe(ref columns, k * stride + width);
            ref var top = ref Unsafe.Add(ref rows, k);
            var a0 = new Lanes(top);
            var a1 = new Lanes(Unsafe.Add(ref top, depth));
            var a2 = new Lanes(Unsafe.Add(ref top, 2 * depth));
            var a3 = new Lanes(Unsafe.Add(ref top, 3 * depth));
            c00 = Simd.Fma(a0, b0, c00);
            c01 = Simd.Fma(a0, b1, c01);
            c10 = Simd.Fma(a1, b0, c10);
            c11 = Simd.Fma(a1, b1, c11);
            c20 = Simd.Fma(a2, b0, c20);
            c21 = Simd.Fma(a2, b1, c21);
            c30 = Simd.Fma(a3, b0, c30);
            c31 = Simd.Fma(a3, b1, c31);
        }

        c00.StoreUnsafe(ref result);
        c01.StoreUnsafe(ref result, width);
        c10.StoreUnsafe(ref result, stride);
        c11.StoreUnsafe(ref result, stride + width);
        c20.StoreUnsafe(ref result, 2 * stride);
        c21.StoreUnsafe(ref result, 2 * stride + width);
        c30.StoreUnsafe(ref result, 3 * stride);
        c31.StoreUnsafe(ref result, 3 * stride + width);
    }
}
