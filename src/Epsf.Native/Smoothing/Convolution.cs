using System.Runtime.InteropServices;

namespace Epsf.Smoothing;

/// <summary>Convolves grids of one shape with one kernel, as scipy.ndimage.convolve does.</summary>
internal sealed class Convolution
{
    // Each addition must wait for the one before it, so this many vectors of results are summed side by side.
    private const int VectorsAtOnce = 4;

    private readonly Grid kernel;
    private readonly Shape shape;
    private readonly bool repeatEdge;

    // A convolution reverses the kernel along both axes. This is that, and its parts if it is quicker to apply those.
    private readonly Grid reversed;
    private readonly SeparablePart[]? parts;

    // The source with the margins that the kernel needs, and one row of the result.
    private readonly Grid padded;
    private readonly double[] line;

    // For each part, one padded row after its convolution along y, and its weights along x.
    private readonly Grid halfway;
    private readonly Grid weightsAlongX;

    /// <param name="kernel">The kernel.</param>
    /// <param name="shape">The shape of the grids.</param>
    /// <param name="repeatEdge">Whether the grid continues with its edge values, rather than its mirror image.</param>
    public Convolution(Grid kernel, Shape shape, bool repeatEdge = false)
    {
        this.kernel = kernel;
        this.shape = shape;
        this.repeatEdge = repeatEdge;
        reversed = kernel.Clone();
        reversed.Values.Reverse();
        padded = new Grid(shape.Y + kernel.Rows - 1, shape.X + kernel.Columns - 1 + ColumnsAtOnce);
        line = new double[shape.X + ColumnsAtOnce];

        // Each part costs a row and a column of multiplications, and the pass along y is the slower.
        parts = SeparablePart.Of(reversed, mostParts: kernel.Shape.Area / (2 * kernel.Rows + kernel.Columns));
        halfway = new Grid(Math.Max(parts?.Length ?? 0, 1), padded.Columns);
        weightsAlongX = new Grid(halfway.Rows, kernel.Columns);
        foreach (var (i, part) in (parts ?? []).Index())
        {
            part.AlongX.CopyTo(weightsAlongX.Row(i));
        }
    }

    public Grid Kernel => kernel;

    private static int ColumnsAtOnce => VectorsAtOnce * Simd.Width;

    /// <summary>Writes the convolution of one grid into another, or into itself.</summary>
    public void Apply(Grid source, Grid result) => Apply(source, result, Range.All);

    /// <summary>Writes only some rows of the convolution.</summary>
    public void Apply(Grid source, Grid result, Range rows)
    {
        var (first, count) = rows.GetOffsetAndLength(shape.Y);
        Pad(source, first, first + count + kernel.Rows - 1);
        for (var y = first; y < first + count; y++)
        {
            if (parts is null)
            {
                Correlate(reversed, padded, y);
            }
            else
            {
                for (var i = 0; i < parts.Length; i++)
                {
                    Simd.MixRows(halfway.Row(i), parts[i].AlongY, padded, y);
                }

                Correlate(weightsAlongX, halfway, top: 0);
            }

            line.AsSpan(0, shape.X).CopyTo(result.Row(y));
        }
    }

    /// <summary>Fills the rows [first, end) of the padded grid.</summary>
    private void Pad(Grid source, int first, int end)
    {
        var top = (kernel.Rows - 1) / 2;
        var left = (kernel.Columns - 1) / 2;
        for (var y = first; y < end; y++)
        {
            var from = source.Row(SourceIndex(y - top, shape.Y));
            var to = padded.Row(y);
            from.CopyTo(to[left..]);
            for (var margin = 0; margin < kernel.Columns - 1; margin++)
            {
                var x = margin < left ? margin : margin + shape.X;
                to[x] = from[SourceIndex(x - left, shape.X)];
            }
        }
    }

    /// <summary>The index on the grid that gives the value for an index that may be off it.</summary>
    private int SourceIndex(int index, int size)
    {
        if (repeatEdge || (index >= 0 && index < size))
        {
            return Math.Clamp(index, 0, size - 1);
        }

        // The mirrored line c b a | a b c | c b a repeats with twice the grid's size.
        var mirrored = index < 0 ? -1 - index : index;
        var inPeriod = mirrored % (2 * size);
        return inPeriod < size ? inPeriod : 2 * size - 1 - inPeriod;
    }

    /// <summary>Sets line[x] to Σ weights[j, i] source[top + j, x + i].</summary>
    private void Correlate(Grid weights, Grid source, int top)
    {
        for (var x = 0; x < shape.X; x += ColumnsAtOnce)
        {
            CorrelateColumns(weights, source, top, x);
        }
    }

    /// <summary>Does that for <see cref="ColumnsAtOnce"/> columns, from x on.</summary>
    private void CorrelateColumns(Grid allWeights, Grid source, int top, int x)
    {
        Lanes sum0 = default, sum1 = default, sum2 = default, sum3 = default;
        var width = (nuint)Simd.Width;
        for (var j = 0; j < allWeights.Rows; j++)
        {
            var weights = allWeights.Row(j);
            ref var row = ref MemoryMarshal.GetReference(source.Row(top + j)[x..]);
            for (var i = 0; i < weights.Length; i++)
            {
                var weight = new Lanes(weights[i]);
                var at = (nuint)i;
                sum0 = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at), sum0);
                sum1 = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + width), sum1);
                sum2 = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + 2 * width), sum2);
                sum3 = Simd.Fma(weight, Vector.LoadUnsafe(ref row, at + 3 * width), sum3);
            }
        }

        Simd.Store(sum0, line, x);
        Simd.Store(sum1, line, x + Simd.Width);
        Simd.Store(sum2, line, x + 2 * Simd.Width);
        Simd.Store(sum3, line, x + 3 * Simd.Width);
    }
}
