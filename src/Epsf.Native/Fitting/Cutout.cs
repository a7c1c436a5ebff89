using System.Runtime.CompilerServices;

namespace Epsf.Fitting;

/// <summary>
/// The sky-subtracted pixels around a star, and their weights, by rows. Neither is copied or changed.
/// A pixel is masked unless its value is finite and its weight is finite and positive.
/// </summary>
public sealed class Cutout
{
    // A larger cutout is more likely to be a whole image, given by mistake, than one star.
    private const int LongestSide = 1001;

    private readonly ReadOnlyMemory<double> pixels;
    private readonly ReadOnlyMemory<double> weights;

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
        this.pixels = pixels;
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
