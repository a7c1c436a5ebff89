namespace Epsf.Fitting;

/// <summary>A box of pixels in a cutout or an image.</summary>
/// <param name="Top">Its first row.</param>
/// <param name="Left">Its first column.</param>
/// <param name="Shape">Its size, which is zero for a star that is not to be fitted.</param>
public readonly record struct PixelBox(int Top, int Left, Shape Shape)
{
    /// <summary>The row after its last.</summary>
    internal int Bottom => Top + Shape.Y;

    /// <summary>The column after its last.</summary>
    internal int Right => Left + Shape.X;

    internal bool IsEmpty => Shape.Shorter <= 0;

    /// <summary>The pixels within some distance of a place along each axis.</summary>
    internal static PixelBox Covering(Point place, Point reach) => Between(
        top: (int)Math.Ceiling(place.Y - reach.Y),
        left: (int)Math.Ceiling(place.X - reach.X),
        bottom: (int)Math.Floor(place.Y + reach.Y) + 1,
        right: (int)Math.Floor(place.X + reach.X) + 1);

    /// <summary>The pixels that both boxes hold.</summary>
    internal PixelBox Within(PixelBox other) => Between(
        top: Math.Max(Top, other.Top),
        left: Math.Max(Left, other.Left),
        bottom: Math.Min(Bottom, other.Bottom),
        right: Math.Min(Right, other.Right));

    /// <summary>The smallest box that holds both.</summary>
    internal PixelBox With(PixelBox other) => Between(
        top: Math.Min(Top, other.Top),
        left: Math.Min(Left, other.Left),
        bottom: Math.Max(Bottom, other.Bottom),
        right: Math.Max(Right, other.Right));

    /// <summary>The box with these edges, or the empty box if they enclose no pixel.</summary>
    private static PixelBox Between(int top, int left, int bottom, int right) =>
        top < bottom && left < right ? new(top, left, new Shape(bottom - top, right - left)) : default;
}
