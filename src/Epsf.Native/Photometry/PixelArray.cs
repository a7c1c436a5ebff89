namespace Epsf.Photometry;

/// <summary>An image's values by rows, in single or double precision. They are not copied or changed.</summary>
public sealed class PixelArray
{
    private readonly ReadOnlyMemory<double> doubles;
    private readonly ReadOnlyMemory<float> singles;

    /// <summary>Wraps double-precision values.</summary>
    public PixelArray(Shape shape, ReadOnlyMemory<double> values) => (Shape, doubles) = (Checked(shape, values.Length), values);

    /// <summary>Wraps single-precision values.</summary>
    public PixelArray(Shape shape, ReadOnlyMemory<float> values) => (Shape, singles) = (Checked(shape, values.Length), values);

    /// <summary>The numbers of rows and columns.</summary>
    public Shape Shape { get; }

    internal void Read(int y, int x, Span<double> row)
    {
        if (singles.IsEmpty)
        {
            doubles.Span.Slice(y * Shape.X + x, row.Length).CopyTo(row);
            return;
        }

        var source = singles.Span.Slice(y * Shape.X + x, row.Length);
        for (var i = 0; i < row.Length; i++)
        {
            row[i] = source[i];
        }
    }

    private static Shape Checked(Shape shape, int length) =>
        shape.Shorter > 0 && length == (long)shape.Y * shape.X ? shape : throw BadInput.Error($"An image of shape {shape} cannot have {length} pixels.");
}
