using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>
/// An image of many stars. A pixel is unusable if it is masked, saturated or NaN, or if its error is not finite and
/// positive.
/// </summary>
/// <param name="Pixels">The pixel values.</param>
public sealed record SkyImage(PixelArray Pixels)
{
    // Coordinates are limited to this, which is off any real image but still fits in an int.
    private const double FarthestCoordinate = 1e9;

    /// <summary>The σ of each pixel. Without it all weigh the same, and errors come from the residuals.</summary>
    public PixelArray? Errors { get; init; }

    /// <summary>True for each pixel to leave out, by rows. It may be empty.</summary>
    public ReadOnlyMemory<bool> Mask { get; init; }

    /// <summary>The value at and above which a pixel is saturated.</summary>
    public double Saturation { get; init; } = double.PositiveInfinity;

    internal Shape Shape => Pixels.Shape;

    /// <summary>The place at which an ePSF that varies over the image is taken to be typical.</summary>
    internal Point Middle => new(Shape.X / 2.0, Shape.Y / 2.0);

    internal void Check()
    {
        var errorsFit = Errors is null || Errors.Shape == Shape;
        var maskFits = Mask.IsEmpty || Mask.Length == Shape.Area;
        if (!errorsFit || !maskFits)
        {
            throw BadInput.Error($"The errors and the mask must have the image's shape, {Shape}.");
        }
    }

    /// <summary>Whether a place is beyond the outer edges of the image's pixels.</summary>
    internal bool IsOutside(Point place)
    {
        var fromCorner = place + new Point(0.5, 0.5);
        return fromCorner.X < 0 || fromCorner.Y < 0 || fromCorner.X > Shape.X || fromCorner.Y > Shape.Y;
    }

    /// <summary>The pixel nearest a place, and some more on each side, as far as they are on the image.</summary>
    internal PixelBox Around(Point place, Shape half)
    {
        var top = NearestPixel(place.Y) - half.Y;
        var left = NearestPixel(place.X) - half.X;
        var box = new PixelBox(top, left, new Shape(2 * half.Y + 1, 2 * half.X + 1));
        return box.Within(new PixelBox(0, 0, Shape));
    }

    /// <summary>
    /// Reads part of a row, from column x on. A usable pixel has a weight of 1/σ, and any other has 0.
    /// </summary>
    /// <returns>The number of saturated pixels.</returns>
    internal int Read(int y, int x, Span<double> pixels, Span<double> weights)
    {
        Pixels.Read(y, x, pixels);

        // The weights hold the errors until the loop replaces them.
        Errors?.Read(y, x, weights);
        var saturated = Vector<long>.Zero;
        for (var i = 0; i < pixels.Length; i += Simd.Width)
        {
            var values = Simd.LoadOverhanging(pixels, i);
            var weight = Errors is null ? Lanes.One : Lanes.One / Simd.LoadOverhanging(weights, i);
            var isSaturated = Vector.GreaterThanOrEqual(values, new Lanes(Saturation));
            var isValid = Simd.IsFinite(values) & Simd.IsFinite(weight) & Vector.GreaterThan(weight, Lanes.Zero);
            Simd.StoreOverhanging(Simd.Where(Vector.AndNot(isValid, isSaturated), weight), weights, i);

            // A lane of a mask is −1 where it is true.
            saturated -= i + Simd.Width > pixels.Length ? isSaturated & Simd.Within(i, 0, pixels.Length) : isSaturated;
        }

        var mask = Mask.IsEmpty ? [] : Mask.Span.Slice(y * Shape.X + x, pixels.Length);
        for (var i = 0; i < mask.Length; i++)
        {
            weights[i] = mask[i] ? 0 : weights[i];
        }

        return (int)Vector.Sum(saturated);
    }

    /// <summary>A coordinate halfway between two pixels goes to the lower one.</summary>
    private static int NearestPixel(double coordinate) =>
        (int)Math.Ceiling(Math.Clamp(coordinate, -FarthestCoordinate, FarthestCoordinate) - 0.5);
}
