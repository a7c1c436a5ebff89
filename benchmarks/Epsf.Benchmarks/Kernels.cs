using BenchmarkDotNet.Attributes;
using Epsf.Interpolation;
using Epsf.Joint;

namespace Epsf.Benchmarks;

/// <summary>The useful multiply-adds of a case, or the bytes that it must read from memory.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class WorkAttribute(double amount, bool isBytes = false) : Attribute
{
    public double Amount => amount;

    public bool IsBytes => isBytes;
}

/// <summary>Each kernel at the size that a typical build gives it.</summary>
public class Kernels
{
    private const int Modes = 384, Rows = 128, Knots = 48, Long = 1 << 25, Multiplies = 12 * 4 * 1024;

    private readonly Grid rows = Noise(Rows, Modes), square = new(Modes, Modes), small = Noise(Knots, Knots), product = new(Knots, Knots);
    private readonly double[] stream = Noise(1, Long).Values.ToArray(), widths = [.. Enumerable.Repeat(1.0, Modes)], stamp = new double[3 * 256];
    private readonly Grid information = Noise(Modes, Modes).Transposed() * Noise(Modes, Modes);
    private readonly InverseFactor factor = new(Modes, new WorkerTeam(1));
    private readonly PixelSampler sampler = new EpsfModel(Noise(45, 45), new(4, 4)).Sampler!;
    private readonly PixelInformation band = new(new(Knots, Knots), 11);
    private readonly Grid scratch;

    public Kernels()
    {
        band.Unfold();
        scratch = band.NewScratch();
    }

    [Benchmark, Work(Multiplies)]
    public double PeakFma()
    {
        Lanes u = new(widths), v = new(stream);
        Lanes a = u, b = u, c = u, d = u, e = u, f = u, g = u, h = u, i = u, j = u, k = u, l = u;
        for (var n = 0; n < Multiplies; n += 12 * Simd.Width)
        {
            a = Simd.Fma(u, v, a);
            b = Simd.Fma(u, v, b);
            c = Simd.Fma(u, v, c);
            d = Simd.Fma(u, v, d);
            e = Simd.Fma(u, v, e);
            f = Simd.Fma(u, v, f);
            g = Simd.Fma(u, v, g);
            h = Simd.Fma(u, v, h);
            i = Simd.Fma(u, v, i);
            j = Simd.Fma(u, v, j);
            k = Simd.Fma(u, v, k);
            l = Simd.Fma(u, v, l);
        }

        return Vector.Sum(a + b + c + d + e + f + g + h + i + j + k + l);
    }

    /// <summary>One number from each cache line, in four streams, since the processor prefetches each on its own.</summary>
    [Benchmark, Work(8.0 * Long, isBytes: true)]
    public double PeakBandwidth()
    {
        const int Part = Long / 4;
        var sum = 0.0;
        for (var i = 0; i < Part; i += 8)
        {
            sum += stream[i] + stream[i + Part] + (stream[i + 2 * Part] + stream[i + 3 * Part]);
        }

        return sum;
    }

    [Benchmark, Work(Rows * Modes * Modes / 2)]
    public void SchurUpdate() => CrossProducts.SubtractSquare(rows, Rows, square);

    [Benchmark, Work(Modes * Modes * Modes / 3)]
    public void PosteriorFactor() => factor.Factor(information, widths);

    [Benchmark, Work(Knots * Knots * Knots)]
    public void ModeProjection() => MatrixProduct.Multiply(small, small, product);

    [Benchmark, Work(Knots * Knots * 66)]
    public void BandProduct() => band.MultiplyHalf(product, scratch);

    [Benchmark, Work(11 * 11 * 44)]
    public void SplineWithSlopes() => sampler.Sample(new(-5.3, -4.9), new(11, 11), stamp.AsSpan(0, 256), stamp.AsSpan(256, 256), stamp.AsSpan(512));

    [Benchmark, Work(8.0 * Long, isBytes: true)]
    public double LongDotProduct() => Simd.Dot(stream.AsSpan(0, Long / 2), stream.AsSpan(Long / 2));

    private static Grid Noise(int rows, int columns)
    {
        var random = new Random(0);
        return Grid.Tabulate(new(rows, columns), (_, _) => random.NextDouble());
    }
}
