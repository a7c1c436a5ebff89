namespace Epsf.Photometry;

/// <summary>An image's values by rows, in single or double precision. They are not copied or changed.</summary>
public sealed class PixelArray
{
    // One of these holds the values, and the other is empty.
    private readonly ReadOnlyMemory<double> doubles;
    private readonly ReadOnlyMemory<float> singles;

    /// <summary>Wraps double-precision values.</summary>
    public PixelArray(Shape shape, ReadOnlyMemory<double> values)
    {
        CheckLength(shape, values.Length);
        Shape = shape;
        doubles = values;
    }

    /// <summary>Wraps single-precision values.</summary>
    public PixelArray(Shape shape, ReadOnlyMemory<float> values)
    {
        CheckLength(shape, values.Length);
        Shape = shape;
        singles = values;
    }

    /// <summary>The numbers of rows and columns.</summary>
    public Shape Shape { get; }

    /// <summary>Copies part of row y, from column x on.</summary>
    internal void Read(int y, int x, Span<double> row)
    {
        var start = y * Shape.X + x;
        if (singles.IsEmpty)
        {
            doubles.Span.Slice(start, row.Length).CopyTo(row);
            return;
        }

        var source = singles.Span.Slice(start, row.Length);
        var i = 0;
        for (; i <= row.Length - Vector<float>.Count; i += Vector<float>.Count)
        {
            Vector.Widen(new Vector<float>(source[i..]), out var first, out var second);
            Simd.Store(first, row, i);
            Simd.Store(second, row, i + Simd.Width);
        }

        for (; i < row.Length; i++)
        {
            row[i] = source[i];
        }
    }

    private static void CheckLength(Shape shape, int length)
    {
        if (shape.Shorter < 1 || length != (long)shape.Y * shape.X)
        {
            throw BadInput.Error($"An image of shape {shape} cannot have {length} pixels.");
        }
    }
}
