using BenchmarkDotNet.Attributes;
using Epsf.Interpolation;
using Epsf.Joint.Basis;
using Epsf.Joint.Equations;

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
    // The joint solve's unknowns, the rows of one update to its equations, and its spline's knots along an axis.
    private const int Modes = 384;
    private const int Rows = 128;
    private const int Knots = 49;

    // The side of a star's box of pixels, and a buffer length that holds it with the padding of its rows.
    private const int BoxSide = 11;
    private const int BoxLength = 256;

    // The multiply-adds for one knot of the band product, and for one pixel of a spline with its slopes.
    private const int WorkPerKnot = 66;
    private const int WorkPerPixel = 44;

    // An array of this many numbers is far larger than any cache, so reading it measures the memory.
    private const int StreamLength = 1 << 25;
    private const int NumbersPerCacheLine = 8;

    // This many independent sums keep the processor's multipliers busy all the time.
    private const int PeakSums = 12;
    private const int PeakWork = PeakSums * 4 * 1024;

    private readonly Grid rows = Noise(Rows, Modes);
    private readonly Grid square = new(Modes, Modes);
    private readonly Grid small = Noise(Knots, Knots);
    private readonly Grid product = new(Knots, Knots);
    private readonly Grid information = Noise(Modes, Modes).Transposed() * Noise(Modes, Modes);
    private readonly double[] widths = [.. Enumerable.Repeat(1.0, Modes)];
    private readonly double[] stream = Noise(1, StreamLength).Values.ToArray();
    private readonly double[] values = new double[BoxLength];
    private readonly double[] slopesX = new double[BoxLength];
    private readonly double[] slopesY = new double[BoxLength];
    private readonly InverseFactor factor = new(Modes, new WorkerTeam(1));
    private readonly PixelSampler sampler = new EpsfModel(Noise(45, 45), new(4, 4)).Sampler!;
    private readonly PixelInformation band = new(AxesWithKnots());
    private readonly Grid scratch;

    public Kernels()
    {
        band.PrepareToMultiply();
        scratch = PixelInformation.NewScratch(product.Shape);
    }

    /// <summary>The processor's limit on multiply-adds: independent sums that read no memory.</summary>
    [Benchmark, Work(PeakWork)]
    public double PeakFma()
    {
        var u = new Lanes(widths);
        var v = new Lanes(stream);
        Lanes a = u, b = u, c = u, d = u, e = u, f = u, g = u, h = u, i = u, j = u, k = u, l = u;
        for (var done = 0; done < PeakWork; done += PeakSums * Simd.Width)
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

    /// <summary>The limit on reading memory. It reads one number from each cache line.</summary>
    /// <remarks>It reads four parts of the array side by side, because the processor prefetches each part.</remarks>
    [Benchmark, Work(sizeof(double) * StreamLength, isBytes: true)]
    public double PeakBandwidth()
    {
        const int Part = StreamLength / 4;
        var sum = 0.0;
        for (var i = 0; i < Part; i += NumbersPerCacheLine)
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

    [Benchmark, Work(Knots * Knots * WorkPerKnot)]
    public void BandProduct() => band.MultiplyByHalf(product, scratch);

    [Benchmark, Work(BoxSide * BoxSide * WorkPerPixel)]
    public void SplineWithSlopes() => sampler.Sample(new(-5.3, -4.9), new(BoxSide, BoxSide), values, slopesX, slopesY);

    [Benchmark, Work(sizeof(double) * StreamLength, isBytes: true)]
    public double LongDotProduct() => Simd.Dot(stream.AsSpan(0, StreamLength / 2), stream.AsSpan(StreamLength / 2));

    private static SplineAxes AxesWithKnots() => Enumerable.Range(5, 1000)
        .Select(side => new SplineAxes(fwhm: 1.4, new Shape(side, side)))
        .First(axes => axes.X.Count == Knots);

    private static Grid Noise(int rows, int columns)
    {
        var random = new Random(0);
        return Grid.Tabulate(new(rows, columns), (_, _) => random.NextDouble());
    }
}
