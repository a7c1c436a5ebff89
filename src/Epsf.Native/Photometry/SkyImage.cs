using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>An image of many stars. A pixel is unusable if it is masked, saturated or NaN, or if its error is not finite and positive.</summary>
/// <param name="Pixels">The pixel values.</param>
public sealed record SkyImage(PixelArray Pixels)
{
    /// <summary>The σ of each pixel. Without it all weigh the same, and errors come from the residuals.</summary>
    public PixelArray? Errors { get; init; }

    /// <summary>True for each pixel to leave out, by rows. It may be empty.</summary>
    public ReadOnlyMemory<bool> Mask { get; init; }

    /// <summary>The value at and above which a pixel is saturated.</summary>
    public double Saturation { get; init; } = double.PositiveInfinity;

    internal Shape Shape => Pixels.Shape;

    internal void Check()
    {
        if ((Errors is not null && Errors.Shape != Shape) || (!Mask.IsEmpty && Mask.Length != Shape.Area))
        {
            throw BadInput.Error($"The errors and the mask must have the image's shape, {Shape}.");
        }
    }

    /// <summary>The pixels of the image within some distance, along each axis, of the one nearest a place.</summary>
    internal PixelBox Around(Point place, Shape half)
    {
        const double Far = 1e9;
        int y = (int)Math.Ceiling(Math.Clamp(place.Y, -Far, Far) - 0.5), x = (int)Math.Ceiling(Math.Clamp(place.X, -Far, Far) - 0.5);
        return new PixelBox(y - half.Y, x - half.X, new(2 * half.Y + 1, 2 * half.X + 1)).Within(new(0, 0, Shape));
    }

    /// <summary>Reads part of a row, with weights of 1/σ or 0. Returns the number of saturated pixels.</summary>
    internal int Read(int y, int x, Span<double> pixels, Span<double> weights)
    {
        Pixels.Read(y, x, pixels);
        Errors?.Read(y, x, weights);
        var mask = Mask.IsEmpty ? [] : Mask.Span.Slice(y * Shape.X + x, pixels.Length);
        var saturated = 0;
        for (var i = 0; i < pixels.Length; i++)
        {
            var (weight, isSaturated) = (Errors is null ? 1 : 1 / weights[i], pixels[i] >= Saturation);
            var isUsable = !isSaturated && double.IsFinite(pixels[i]) && weight is > 0 and < double.PositiveInfinity && (mask.IsEmpty || !mask[i]);
            (weights[i], saturated) = (isUsable ? weight : 0, saturated + (isSaturated ? 1 : 0));
        }

        return saturated;
    }
}
