using System.Runtime.CompilerServices;
using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>BᵀWB: the information that the pixels hold on the spline's coefficients, if the stars were known.</summary>
/// <remarks>
/// A B-spline overlaps only the five on either side of it along each axis, so the matrix is banded. Each element is a
/// sum over pixels of w Bⱼ(y) Bⱼ₊ₖ(y) Bᵢ(x) Bᵢ₊ₗ(x), with lags k and l from 0 to 5. It is stored in row (j, k) and
/// column (i, l), so that a row of pixels adds an outer product.
/// </remarks>
internal sealed class PixelInformation(SplineAxes axes)
{
    private const int Taps = KnotAxis.Taps;
    private const int LongestLag = KnotAxis.Degree;
    private const int SignedLags = 2 * LongestLag + 1;

    private readonly Shape shape = axes.Shape;
    private readonly int stride = Simd.Padded(axes.X.Count);
    private readonly Grid band = new(axes.Y.Count * Taps, axes.X.Count * Taps);

    // Bᵢ(x) Bᵢ₊ₗ(x) for each column of pixels, and the weighted sum of that along one row of pixels.
    private readonly Grid pairsAlongX = new(axes.LargestCutout.X, Taps * Taps);
    private readonly double[] rowSum = new double[axes.X.Count * Taps];

    private Grid? half;

    /// <summary>The elements, in row (j, k) and column (i, l).</summary>
    public Grid Band => band;

    /// <summary>Space for one thread to call <see cref="MultiplyByHalf"/> on coefficients of some shape.</summary>
    /// <remarks>It holds the coefficients with a margin of zeros, and then one row for results.</remarks>
    public static Grid NewScratch(Shape shape) => new(shape.Y + LongestLag + 1, Simd.Padded(shape.X) + 2 * LongestLag);

    public void Clear() => band.Values.Clear();

    public void Add(PixelInformation other) => Simd.AddScaled(band.Values, 1, other.band.Values);

    /// <summary>Adds a view's pixels, with their weights times a factor.</summary>
    public void Add(ViewPixels pixels, double factor)
    {
        TabulatePairs(pixels, factor);
        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            Array.Clear(rowSum);
            for (var x = 0; x < pixels.Shape.X; x++)
            {
                var overlapping = rowSum.AsSpan(pixels.Columns.First[x] * Taps, Taps * Taps);
                Simd.AddScaled(overlapping, pixels.Weights[y * pixels.Stride + x], pairsAlongX.Row(x));
            }

            var splines = pixels.Rows.Values.Row(y);
            var first = pixels.Rows.First[y];
            for (var j = 0; j < Taps; j++)
            {
                for (var k = 0; j + k < Taps; k++)
                {
                    Simd.AddScaled(band.Row((first + j) * Taps + k), splines[j] * splines[j + k], rowSum);
                }
            }
        }
    }

    /// <summary>
    /// Lays out the matrix U, where BᵀWB = U + Uᵀ, in the order that <see cref="MultiplyByHalf"/> reads it. There is a
    /// row for each j. Along it, from slowest to fastest, run the vectors of i, then k, then l from -5 to 5, and then
    /// the lanes of i.
    /// </summary>
    public void PrepareToMultiply()
    {
        half ??= new Grid(shape.Y, stride * Taps * SignedLags);
        for (var j = 0; j < shape.Y; j++)
        {
            var rest = half.Row(j);
            for (var first = 0; first < stride; first += Simd.Width)
            {
                for (var k = 0; k < Taps; k++)
                {
                    // Elements with k = 0 are in both U and its transpose, so each has half of them.
                    WriteLags(band.Row(j * Taps + k), first, k == 0 ? 0.5 : 1, rest);
                    rest = rest[(SignedLags * Simd.Width)..];
                }
            }
        }
    }

    /// <summary>Replaces some coefficients c with U c.</summary>
    public void MultiplyByHalf(Grid coefficients, Grid scratch)
    {
        for (var j = 0; j < shape.Y; j++)
        {
            coefficients.Row(j).CopyTo(scratch.Row(j)[LongestLag..]);
        }

        var result = scratch.Row(scratch.Rows - 1);
        for (var j = 0; j < shape.Y; j++)
        {
            for (var first = 0; first < stride; first += Simd.Width)
            {
                // The 11 lags are shared among four sums, so that each multiply-add need not wait for the last.
                Lanes a = default, b = default, c = default, d = default;
                for (var k = 0; k < Taps; k++)
                {
                    ref var u = ref half![j, (first * Taps + k * Simd.Width) * SignedLags];
                    ref var v = ref scratch[j + k, first];
                    a = AddLag(ref u, ref v, 0, AddLag(ref u, ref v, 4, AddLag(ref u, ref v, 8, a)));
                    b = AddLag(ref u, ref v, 1, AddLag(ref u, ref v, 5, AddLag(ref u, ref v, 9, b)));
                    c = AddLag(ref u, ref v, 2, AddLag(ref u, ref v, 6, AddLag(ref u, ref v, 10, c)));
                    d = AddLag(ref u, ref v, 3, AddLag(ref u, ref v, 7, d));
                }

                Simd.Store(a + b + (c + d), result, first);
            }

            result[..shape.X].CopyTo(coefficients.Row(j));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes AddLag(ref double matrix, ref double vector, nuint lag, Lanes sum) =>
        Simd.Fma(Vector.LoadUnsafe(ref matrix, lag * (nuint)Simd.Width), Vector.LoadUnsafe(ref vector, lag), sum);

    private void TabulatePairs(ViewPixels pixels, double factor)
    {
        for (var x = 0; x < pixels.Shape.X; x++)
        {
            var splines = pixels.Columns.Values.Row(x);
            var pairs = pairsAlongX.Row(x);
            for (var i = 0; i < Taps; i++)
            {
                for (var l = 0; i + l < Taps; l++)
                {
                    pairs[i * Taps + l] = factor * splines[i] * splines[i + l];
                }
            }
        }
    }

    /// <summary>Writes a vector of i for each lag l. A negative lag is stored with the lower of its pair.</summary>
    private void WriteLags(ReadOnlySpan<double> bandRow, int first, double factor, Span<double> destination)
    {
        var at = 0;
        for (var l = -LongestLag; l <= LongestLag; l++)
        {
            for (var i = first; i < first + Simd.Width; i++)
            {
                var isInside = i < shape.X && i + l >= 0;
                destination[at++] = isInside ? factor * bandRow[Math.Min(i, i + l) * Taps + Math.Abs(l)] : 0;
            }
        }
    }
}
