using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Numerics;

/// <summary>Dense matrix products, for the transforms of grids a few hundred points wide.</summary>
internal static class MatrixProduct
{
    private const int TileRows = 4;

    /// <summary>result = a b. The result must be neither factor.</summary>
    public static void Multiply(Grid a, Grid b, Grid result)
    {
        if (a.Columns != b.Rows || result.Shape != new Shape(a.Rows, b.Columns))
        {
            throw BadInput.Error($"Shapes {a.Shape} and {b.Shape} have no product of shape {result.Shape}.");
        }

        var tileColumns = 2 * Simd.Width;
        if (result.Rows < TileRows || result.Columns < tileColumns)
        {
            MultiplyByRows(a, b, result);
            return;
        }

        // The last tile along each axis overlaps its neighbour rather than hang over the edge.
        for (var x = 0; x < result.Columns; x += tileColumns)
        {
            for (var y = 0; y < result.Rows; y += TileRows)
            {
                int top = Math.Min(y, result.Rows - TileRows), left = Math.Min(x, result.Columns - tileColumns);
                Tile(a.Values[(top * a.Columns)..], b.Values[left..], ref result[top, left], a.Columns, (nuint)b.Columns);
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

    private static void Tile(Span<double> a, Span<double> b, ref double result, int depth, nuint stride)
    {
        ref double rows = ref MemoryMarshal.GetReference(a), columns = ref MemoryMarshal.GetReference(b);
        nuint width = (nuint)Simd.Width, n = (nuint)depth;
        Lanes c00 = default, c01 = default, c10 = default, c11 = default;
        Lanes c20 = default, c21 = default, c30 = default, c31 = default;
        for (nuint k = 0; k < n; k++)
        {
            Lanes b0 = Vector.LoadUnsafe(ref columns, k * stride), b1 = Vector.LoadUnsafe(ref columns, k * stride + width);
            ref var top = ref Unsafe.Add(ref rows, k);
            Lanes a0 = new(top), a1 = new(Unsafe.Add(ref top, n));
            Lanes a2 = new(Unsafe.Add(ref top, 2 * n)), a3 = new(Unsafe.Add(ref top, 3 * n));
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
