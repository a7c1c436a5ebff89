using System.Runtime.CompilerServices;

namespace Epsf.Fitting;

/// <summary>
/// The sky-subtracted pixels around a star, and their weights, by rows. Neither is copied or changed.
/// A pixel is masked unless its value is finite and its weight is finite and positive.
/// </summary>
public sealed class Cutout
{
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
            throw BadInput.Error($"A cutout of shape {shape} cannot have {pixels.Length} pixels and {weights.Length} weights.");
        }

        (Shape, this.pixels, this.weights) = (shape, pixels, weights);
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

    internal bool HasWeights { get; }

    /// <summary>A pixel's value, or NaN if it is masked.</summary>
    internal double this[int y, int x] =>
        weights.Span[y * Shape.X + x] is > 0 and < double.PositiveInfinity && pixels.Span[y * Shape.X + x] is var pixel && double.IsFinite(pixel) ? pixel : double.NaN;

    internal static void Check(Shape shape)
    {
        if (shape.Shorter < 1 || shape.Longer > LongestSide)
        {
            throw BadInput.Error($"A cutout must be 1 to {LongestSide} pixels along each axis, not {shape}.");
        }
    }

    /// <summary>Whether any of the four pixels around a point is masked.</summary>
    internal bool HasMaskNear(Point at)
    {
        int y = (int)Math.Clamp(at.Y, 0, Shape.Y - 2), x = (int)Math.Clamp(at.X, 0, Shape.X - 2);
        return double.IsNaN(this[y, x] + this[y, x + 1] + this[y + 1, x] + this[y + 1, x + 1]);
    }

    internal bool Contains(Point at) => at.X >= 0 && at.X < Shape.X && at.Y >= 0 && at.Y < Shape.Y;

    internal Reader Read() => new(pixels.Span, weights.Span, Shape.X);

    /// <summary>Reads the pixels a vector at a time.</summary>
    internal readonly ref struct Reader(ReadOnlySpan<double> pixels, ReadOnlySpan<double> weights, int columns)
    {
        private readonly ReadOnlySpan<double> pixels = pixels, weights = weights;

        /// <summary>The pixels from [y, x] along the row. Those masked or not wanted are zero, as are their weights.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public (Lanes Pixel, Lanes Weight) At(int y, int x, Vector<long> wanted)
        {
            Lanes pixel = Simd.LoadOverhanging(pixels, y * columns + x), weight = Simd.LoadOverhanging(weights, y * columns + x);
            var good = wanted & Simd.IsFinite(pixel) & Simd.IsFinite(weight) & Vector.GreaterThan(weight, Lanes.Zero);
            return (Simd.Where(good, pixel), Simd.Where(good, weight));
        }
    }
}
