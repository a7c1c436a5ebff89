namespace Epsf.Numerics;

/// <summary>A position or an offset, zero-based at the centres of pixels or gridpoints.</summary>
/// <param name="X">The coordinate along a row.</param>
/// <param name="Y">The coordinate along a column.</param>
public readonly record struct Point(double X, double Y)
{
    /// <summary>The distance from the origin.</summary>
    public double Length => Math.Sqrt(X * X + Y * Y);

    internal double Smaller => Math.Min(X, Y);

    internal bool IsFinite => double.IsFinite(X) && double.IsFinite(Y);

    /// <summary>The sum of two offsets.</summary>
    public static Point operator +(Point a, Point b) => new(a.X + b.X, a.Y + b.Y);

    /// <summary>The offset from <paramref name="b"/> to <paramref name="a"/>.</summary>
    public static Point operator -(Point a, Point b) => new(a.X - b.X, a.Y - b.Y);

    /// <summary>A scaled offset.</summary>
    public static Point operator *(double scale, Point a) => new(scale * a.X, scale * a.Y);

    internal double Dot(Point other) => X * other.X + Y * other.Y;

    /// <summary>Converts an offset from grid steps to pixels.</summary>
    internal Point InPixels(Shape oversampling) => new(X / oversampling.X, Y / oversampling.Y);
}
