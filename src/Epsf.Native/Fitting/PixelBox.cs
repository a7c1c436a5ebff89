namespace Epsf.Fitting;

/// <summary>A box of pixels in a cutout or an image.</summary>
/// <param name="Top">Its first row.</param>
/// <param name="Left">Its first column.</param>
/// <param name="Shape">Its size, which is zero for a star that is not to be fitted.</param>
public readonly record struct PixelBox(int Top, int Left, Shape Shape)
{
    /// <summary>The row after its last.</summary>
    internal int Bottom => Top + Shape.Y;

    internal int Right => Left + Shape.X;

    internal bool IsEmpty => Shape.Shorter <= 0;

    /// <summary>The pixels within some distance of a place along each axis.</summary>
    internal static PixelBox Covering(Point place, Point reach) => Between(
        (int)Math.Ceiling(place.Y - reach.Y), (int)Math.Ceiling(place.X - reach.X), (int)Math.Floor(place.Y + reach.Y) + 1, (int)Math.Floor(place.X + reach.X) + 1);

    /// <summary>The pixels that both boxes hold.</summary>
    internal PixelBox Within(PixelBox other) =>
        Between(Math.Max(Top, other.Top), Math.Max(Left, other.Left), Math.Min(Bottom, other.Bottom), Math.Min(Right, other.Right));

    /// <summary>The least box that holds both.</summary>
    internal PixelBox With(PixelBox other) =>
        Between(Math.Min(Top, other.Top), Math.Min(Left, other.Left), Math.Max(Bottom, other.Bottom), Math.Max(Right, other.Right));

    private static PixelBox Between(int top, int left, int bottom, int right) => top < bottom && left < right ? new(top, left, new(bottom - top, right - left)) : default;
}
