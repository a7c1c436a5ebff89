using System.Runtime.InteropServices;

namespace Epsf.Smoothing;

/// <summary>Convolves grids of one shape with one kernel, as scipy.ndimage.convolve does.</summary>
/// <param name="kernel">The kernel.</param>
/// <param name="shape">The shape of the grids.</param>
/// <param name="repeatEdge">Whether the grid continues with its edge values, rather than its mirror image.</param>
internal sealed class Convolution(Grid kernel, Shape shape, bool repeatEdge = false)
{
    // Vectors of results computed side by side, to hide the latency of each sum.
    private const int Unroll = 4;

    private readonly Grid padded = new(shape.Y + kernel.Rows - 1, shape.X + kernel.Columns - 1 + Unroll * Simd.Width);
    private readonly double[] line = new double[shape.X + Unroll * Simd.Width];

    public Grid Kernel => kernel;

    /// <summary>Writes the convolution of one grid into another, or into itself.</summary>
    public void Apply(Grid source, Grid result) => Apply(source, result, ..);

    /// <summary>The same, for some rows of the result only.</summary>
    public void Apply(Grid source, Grid result, Range rows)
    {
        var (first, count) = rows.GetOffsetAndLength(shape.Y);
        var (top, left) = ((kernel.Rows - 1) / 2, (kernel.Columns - 1) / 2);
        for (var y = first; y < first + count + kernel.Rows - 1; y++)
        {
            Span<double> from = source.Row(Inside(y - top, shape.Y)), to = padded.Row(y);
            from.CopyTo(to[left..]);
            for (var margin = 0; margin < kernel.Columns - 1; margin++)
            {
                var x = margin < left ? margin : margin + shape.X;
                to[x] = from[Inside(x - left, shape.X)];
            }
        }

        for (var y = first; y < first + count; y++)
        {
            for (var x = 0; x < shape.X; x += Unroll * Simd.Width)
            {
                Sum(y, x);
            }

            line.AsSpan(0, shape.X).CopyTo(result.Row(y));
        }
    }

    private int Inside(int index, int size)
    {
        if (repeatEdge || (uint)index < (uint)size)
        {
            return Math.Clamp(index, 0, size - 1);
        }

        var folded = (index < 0 ? -1 - index : index) % (2 * size);
        return folded < size ? folded : 2 * size - 1 - folded;
    }

    private void Sum(int y, int x)
    {
        Lanes a = default, b = default, c = default, d = default;
        var width = (nuint)Simd.Width;
        for (var j = 0; j < kernel.Rows; j++)
        {
            var weights = kernel.Row(kernel.Rows - 1 - j);
            ref var row = ref MemoryMarshal.GetReference(padded.Row(y + j)[x..]);
            for (var i = 0; i < weights.Length; i++)
            {
                var (weight, at) = (new Lanes(weights[i]), (nuint)(weights.Length - 1 - i));
                a = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at), a);
                b = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + width), b);
                c = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + 2 * width), c);
                d = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + 3 * width), d);
            }
        }

        Simd.Store(a, line, x);
        Simd.Store(b, line, x + Simd.Width);
        Simd.Store(c, line, x + 2 * Simd.Width);
        Simd.Store(d, line, x + 3 * Simd.Width);
    }
}
