using Epsf.Joint.Basis;
using Epsf.Joint.Equations;

namespace Epsf.Joint.Detail;

/// <summary>The matrix H = BᵀWB of a <see cref="PixelInformation"/>, laid out to multiply one large grid.</summary>
internal sealed class BandedInformation
{
    private const int Taps = KnotAxis.Taps;

    private readonly Shape shape;

    // A row for each (j, k, l), and a column for each i.
    private readonly Grid elements;

    public BandedInformation(PixelInformation pixels, Shape shape)
    {
        this.shape = shape;
        elements = new Grid(shape.Y * Taps * Taps, shape.X);
        for (var row = 0; row < elements.Rows; row++)
        {
            var (rowOfBand, l) = Math.DivRem(row, Taps);

            // Multiply uses each element for both signs of each lag. That counts a lag of zero twice.
            var share = (rowOfBand % Taps == 0 ? 0.5 : 1) * (l == 0 ? 0.5 : 1);
            var source = pixels.Band.Row(rowOfBand);
            var destination = elements.Row(row);
            for (var i = 0; i < shape.X; i++)
            {
                destination[i] = share * source[i * Taps + l];
            }
        }
    }

    /// <summary>H c.</summary>
    public Grid Multiply(Grid coefficients)
    {
        var result = new Grid(shape);
        for (var j = 0; j < shape.Y; j++)
        {
            for (var k = 0; k < Taps && j + k < shape.Y; k++)
            {
                for (var l = 0; l < Taps; l++)
                {
                    // One element couples (j, i) with (j + k, i + l), and also (j, i + l) with (j + k, i).
                    var row = elements.Row((j * Taps + k) * Taps + l)[..^l];
                    AddProducts(result.Row(j), row, coefficients.Row(j + k)[l..]);
                    AddProducts(result.Row(j + k), row, coefficients.Row(j)[l..]);
                    AddProducts(result.Row(j)[l..], row, coefficients.Row(j + k));
                    AddProducts(result.Row(j + k)[l..], row, coefficients.Row(j));
                }
            }
        }

        return result;
    }

    private static void AddProducts(Span<double> sums, ReadOnlySpan<double> a, ReadOnlySpan<double> b)
    {
        var i = 0;
        for (; i <= a.Length - Simd.Width; i += Simd.Width)
        {
            Simd.Store(Simd.Fma(Simd.Load(a, i), Simd.Load(b, i), Simd.Load(sums, i)), sums, i);
        }

        for (; i < a.Length; i++)
        {
            sums[i] += a[i] * b[i];
        }
    }
}
