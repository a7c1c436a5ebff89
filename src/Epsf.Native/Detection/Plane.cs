namespace Epsf.Detection;

/// <summary>An image in single precision, or a mask of bytes that are 0 or 1. Its values are stored by rows.</summary>
internal sealed class Plane<T>(Shape shape, Memory<T> values)
    where T : unmanaged
{
    public Plane(Shape shape)
        : this(shape, new T[shape.Area])
    {
    }

    public Shape Shape => shape;

    public Span<T> Values => values.Span;

    public Span<T> Row(int y) => values.Span.Slice(y * shape.X, shape.X);
}
