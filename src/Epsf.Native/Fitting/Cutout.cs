using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Fitting;

/// <summary>
/// The sky-subtracted pixels around a star, and their weights, by rows. Neither is changed.
/// A pixel is masked unless its value is finite and its weight is finite and positive.
/// Source Extractor's fill of -1e30 is masked too. Only pixels with such a fill are copied, with NaN in its place.
/// </summary>
public sealed class Cutout
{
    // A larger cutout is more likely to be a whole image, given by mistake, than one star.
    private const int LongestSide = 1001;

    // Source Extractor gives this value to the pixels of a vignette that are a neighbour's, or are off the image.
    private const double Fill = -1e30;
    private const double SinglePrecisionFill = (float)Fill;

    // Beside a fill, a flux of this size can only have come from summing or interpolating the fill.
    private const double LeastSpoiledFlux = 1e20;

    private readonly ReadOnlyMemory<double> pixels;
    private readonly ReadOnlyMemory<double> weights;
    private readonly bool hasFill;

    /// <summary>Wraps a star's pixels.</summary>
    /// <param name="shape">The numbers of rows and columns.</param>
    /// <param name="pixels">The pixel values.</param>
    /// <param name="weights">1/σ for each pixel, or 1 throughout if σ is unknown.</param>
    public Cutout(Shape shape, ReadOnlyMemory<double> pixels, ReadOnlyMemory<double> weights)
    {
        Check(shape);
        if (pixels.Length != shape.Area || weights.Length != shape.Area)
        {
            throw BadInput.Error(
                $"A cutout of shape {shape} cannot have {pixels.Length} pixels and {weights.Length} weights.");
        }

        Shape = shape;
        hasFill = ContainsFill(pixels.Span);
        this.pixels = hasFill ? WithoutFill(pixels.Span) : pixels;
        this.weights = weights;
        foreach (var weight in weights.Span)
        {
            if (weight > 0 && weight != 1)
            {
                HasWeights = true;
                break;
            }
        }
    }

    /// <summary>The numbers of rows and columns.</summary>
    public Shape Shape { get; }

    /// <summary>The pixel values, by rows.</summary>
    public ReadOnlySpan<double> Pixels => pixels.Span;

    /// <summary>Their weights.</summary>
    public ReadOnlySpan<double> Weights => weights.Span;

    /// <summary>Whether the weights are 1/σ. If every positive weight is 1, then σ is unknown.</summary>
    internal bool HasWeights { get; }

    /// <summary>A pixel's value, or NaN if it is masked.</summary>
    internal double this[int y, int x]
    {
        get
        {
            var at = y * Shape.X + x;
            var pixel = pixels.Span[at];
            var hasWeight = weights.Span[at] is > 0 and < double.PositiveInfinity;
            return hasWeight && double.IsFinite(pixel) ? pixel : double.NaN;
        }
    }

    internal static void Check(Shape shape)
    {
        if (shape.Shorter < 1 || shape.Longer > LongestSide)
        {
            throw BadInput.Error($"A cutout must be 1 to {LongestSide} pixels along each axis, not {shape}.");
        }
    }

    /// <summary>A first guess of the flux, or the sum of the good pixels if that guess has a fill in it.</summary>
    internal double UsableFlux(double guess)
    {
        if (!hasFill || Math.Abs(guess) < LeastSpoiledFlux)
        {
            return guess;
        }

        return Enumerable.Range(0, pixels.Length)
            .Select(at => this[at / Shape.X, at % Shape.X])
            .Where(double.IsFinite)
            .Sum();
    }

    /// <summary>Whether any of the four pixels around a point is masked.</summary>
    /// <remarks>The cutout must have at least two pixels along each axis.</remarks>
    internal bool HasMaskNear(Point at)
    {
        var y = (int)Math.Clamp(at.Y, 0, Shape.Y - 2);
        var x = (int)Math.Clamp(at.X, 0, Shape.X - 2);
        return double.IsNaN(this[y, x] + this[y, x + 1] + this[y + 1, x] + this[y + 1, x + 1]);
    }

    internal bool Contains(Point at) => at.X >= 0 && at.X < Shape.X && at.Y >= 0 && at.Y < Shape.Y;

    internal Reader Read() => new(pixels.Span, weights.Span, Shape.X);

    // The bits are compared because the search is vectorised for integers, and not for doubles.
    private static bool ContainsFill(ReadOnlySpan<double> pixels) =>
        MemoryMarshal.Cast<double, long>(pixels)
            .ContainsAny(BitConverter.DoubleToInt64Bits(Fill), BitConverter.DoubleToInt64Bits(SinglePrecisionFill));

    private static double[] WithoutFill(ReadOnlySpan<double> pixels) =>
        Array.ConvertAll(pixels.ToArray(), pixel => pixel is Fill or SinglePrecisionFill ? double.NaN : pixel);

    /// <summary>Reads the pixels a vector at a time.</summary>
    internal readonly ref struct Reader(ReadOnlySpan<double> pixels, ReadOnlySpan<double> weights, int columns)
    {
        private readonly ReadOnlySpan<double> pixels = pixels;
        private readonly ReadOnlySpan<double> weights = weights;

        /// <summary>
        /// A vector of pixels along row y from column x on, and their weights. Both are zero in the lanes that are
        /// masked or not wanted.
        /// </summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public (Lanes Pixel, Lanes Weight) At(int y, int x, Vector<long> wanted)
        {
            var pixel = Simd.LoadOverhanging(pixels, y * columns + x);
            var weight = Simd.LoadOverhanging(weights, y * columns + x);
            var good = wanted & Simd.IsFinite(pixel) & Simd.IsFinite(weight) & Vector.GreaterThan(weight, Lanes.Zero);
            return (Simd.Where(good, pixel), Simd.Where(good, weight));
        }
    }
}
