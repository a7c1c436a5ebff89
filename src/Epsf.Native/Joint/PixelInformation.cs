using System.Runtime.CompilerServices;

namespace Epsf.Joint;

/// <summary>
/// BᵀWB for the spline's coefficients. Each element is a sum of w Bⱼ(y) Bⱼ₊ₖ(y) Bᵢ(x) Bᵢ₊ₗ(x) with
/// k and l up to 5, so it is stored as [j, k] by [i, l], and a row of pixels adds an outer product.
/// </summary>
internal sealed class PixelInformation(Shape coefficients, int widestCutout)
{
    private const int Taps = KnotAxis.Taps, Reach = KnotAxis.Degree, Block = Taps * Taps;

    private readonly Grid band = new(coefficients.Y * Taps, coefficients.X * Taps);
    private readonly Grid pairs = new(widestCutout, Block);
    private readonly double[] line = new double[coefficients.X * Taps];
    private Grid? unfolded;

    private int Stride => Simd.Padded(coefficients.X);

    public void Clear() => band.Values.Clear();

    public void Add(PixelInformation other) => Simd.AddScaled(band.Values, 1, other.band.Values);

    /// <summary>Adds a view's pixels, with their weights times a factor.</summary>
    public void Add(ViewPixels pixels, double factor)
    {
        for (var x = 0; x < pixels.Shape.X; x++)
        {
            Span<double> basis = pixels.Columns.Values.Row(x), products = pairs.Row(x);
            for (var i = 0; i < Taps; i++)
            {
                for (var l = 0; i + l < Taps; l++)
                {
                    products[i * Taps + l] = factor * basis[i] * basis[i + l];
                }
            }
        }

        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            Array.Clear(line);
            for (var x = 0; x < pixels.Shape.X; x++)
            {
                Simd.AddScaled(line.AsSpan(pixels.Columns.First[x] * Taps, Block), pixels.Weights[y * pixels.Stride + x], pairs.Row(x));
            }

            var basis = pixels.Rows.Values.Row(y);
            for (var j = 0; j < Taps; j++)
            {
                for (var k = 0; j + k < Taps; k++)
                {
                    Simd.AddScaled(band.Row((pixels.Rows.First[y] + j) * Taps + k), basis[j] * basis[j + k], line);
                }
            }
        }
    }

    /// <summary>Lays the sums out for <see cref="MultiplyHalf"/>: a row for each j, holding [i in vectors][k][l from -5 to 5].</summary>
    public void Unfold()
    {
        unfolded ??= new(coefficients.Y, Stride * Taps * (2 * Reach + 1));
        for (var j = 0; j < coefficients.Y; j++)
        {
            var row = unfolded.Row(j);
            for (int first = 0, at = 0; first < Stride; first += Simd.Width)
            {
                for (var k = 0; k < Taps; k++)
                {
                    var source = band.Row(j * Taps + k);
                    for (var l = -Reach; l <= Reach; l++)
                    {
                        for (var i = first; i < first + Simd.Width; i++)
                        {
                            row[at++] = i < coefficients.X && i + l >= 0 ? (k == 0 ? 0.5 : 1) * source[Math.Min(i, i + l) * Taps + Math.Abs(l)] : 0;
                        }
                    }
                }
            }
        }
    }

    /// <summary>Space for <see cref="MultiplyHalf"/>, for one thread.</summary>
    public Grid NewScratch() => new(coefficients.Y + Reach + 1, Stride + 2 * Reach);

    /// <summary>Replaces v with U v, where U + Uᵀ is the matrix.</summary>
    public void MultiplyHalf(Grid vector, Grid scratch)
    {
        for (var j = 0; j < coefficients.Y; j++)
        {
            vector.Row(j).CopyTo(scratch.Row(j)[Reach..]);
        }

        var result = scratch.Row(scratch.Rows - 1);
        for (var j = 0; j < coefficients.Y; j++)
        {
            for (var first = 0; first < Stride; first += Simd.Width)
            {
                Lanes a = default, b = default, c = default, d = default;
                for (var k = 0; k < Taps; k++)
                {
                    ref double m = ref unfolded![j, (first * Taps + k * Simd.Width) * (2 * Reach + 1)], v = ref scratch[j + k, first];
                    a = Term(ref m, ref v, 0, Term(ref m, ref v, 4, Term(ref m, ref v, 8, a)));
                    b = Term(ref m, ref v, 1, Term(ref m, ref v, 5, Term(ref m, ref v, 9, b)));
                    c = Term(ref m, ref v, 2, Term(ref m, ref v, 6, Term(ref m, ref v, 10, c)));
                    d = Term(ref m, ref v, 3, Term(ref m, ref v, 7, d));
                }

                Simd.Store(a + b + (c + d), result, first);
            }

            result[..coefficients.X].CopyTo(vector.Row(j));
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static Lanes Term(ref double m, ref double v, nuint l, Lanes sum) => Simd.Fma(Vector.LoadUnsafe(ref m, l * (nuint)Simd.Width), Vector.LoadUnsafe(ref v, l), sum);
    }
}
