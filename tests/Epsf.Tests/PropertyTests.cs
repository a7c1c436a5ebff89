using CsCheck;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Tests;

/// <summary>Vector code against plain loops, on sizes and values that are drawn from fixed seeds.</summary>
public class PropertyTests
{
    private const double RoundOff = 1e-10;

    private int declined;

    [Fact]
    public void SpanArithmeticEqualsScalarLoops() => ForAll(Gen.Select(Gen.Double[-5, 5], Gen.Double[-5, 5]).Array[0, 150], pairs =>
    {
        double[] x = [.. pairs.Select(pair => pair.Item1)], y = [.. pairs.Select(pair => pair.Item2)], sums = [.. x], products = [.. x];
        Simd.AddScaled(sums, 0.3, y);
        Simd.Multiply(products, y);

        Assert.Equal(x.Zip(y, (a, b) => a * b).Sum(), Simd.Dot(x, y), RoundOff);
        Assert.Equal(x.Zip(y, (a, b) => a * b), products);
        Assert.All(sums.Index(), sum => Assert.Equal(x[sum.Index] + 0.3 * y[sum.Index], sum.Item, RoundOff));
        Assert.Equal(x.Select(Math.Abs).DefaultIfEmpty().Max(), Simd.MaxMagnitude(x));
    });

    [Fact]
    public void MatrixProductsEqualScalarLoops() => ForAll(Gen.Select(Gen.Int[1, 30], Gen.Int[1, 30], Gen.Int[1, 30]), sizes =>
    {
        Grid a = Simulated.Noise(new(sizes.Item1, sizes.Item2), 1), b = Simulated.Noise(new(sizes.Item2, sizes.Item3), 2);
        var expected = Grid.Tabulate(new(a.Rows, b.Columns), (y, x) => Enumerable.Range(0, a.Columns).Sum(k => a[y, k] * b[k, x]));

        Assert.Equal(0, Simulated.MaxDifference(a * b, expected), RoundOff);
    });

    [Fact]
    public void ABoxOfPixelsEqualsItsPointsOneByOne() => ForAll(
        Gen.Select(Gen.Int[6, 30], Gen.Int[1, 5], Gen.Int[1, 5], Gen.Int[1, 20], Gen.Double[-9, 3], Gen.Double[-9, 3]),
        drawn =>
        {
            var (size, step, degree, width, left, top) = drawn;
            var model = new EpsfModel(Simulated.Noise(new(size, size + 3)), new(step, step % 3 + 1), new SplineInterpolator(degree));
            var (box, corner) = (new Shape(5, width), new Point(left + 1e-3 * Math.PI, top + 1e-3 * Math.PI));
            Grid[] planes = [.. Enumerable.Range(0, 3).Select(_ => new Grid(box.Y, PixelSampler.StrideFor(box.X)))];

            model.Sample(corner, box, planes[0].Values, planes[1].Values, planes[2].Values);

            foreach (var (y, x) in Enumerable.Range(0, box.Area).Select(i => Math.DivRem(i, box.X)))
            {
                Assert.Equal(model.ValueAt(corner + new Point(x, y), out var slope), planes[0][y, x], RoundOff);
                Assert.Equal(0, (slope - new Point(planes[1][y, x], planes[2][y, x])).Length, RoundOff);
            }
        });

    [Fact]
    public void TheMedianFromABandIsThatFromSorting() => ForAll(Gen.Select(Gen.Int[400, 1500], Gen.Double[0, 1], Gen.Bool), drawn =>
    {
        var (rows, missing, aboutMean) = drawn;
        var (random, noise, clip) = (new Random(rows), Simulated.Noise(new(rows, Simd.Width), rows), new SigmaClip(2.5, 3, 6, aboutMean));
        foreach (ref var value in noise.Values)
        {
            value = random.NextDouble() < Math.Pow(missing, 0.2) - 0.3 ? double.PositiveInfinity : random.NextDouble() < 0.03 ? 50 * Math.Abs(value) : value;
        }

        Lanes[] values = [.. Enumerable.Range(0, rows).Select(row => new Lanes(noise.Row(row)))], sorted = [.. values];
        Sorting.SortLanes(sorted);
        var expected = clip.Apply(sorted);

        var found = BandMedian.Find(values, clip, new Lanes[rows]);

        declined += found is null ? 1 : 0;
        Assert.InRange(declined, 0, 10);
        Assert.Equal((expected.Median(sorted), expected.Count), found ?? (expected.Median(sorted), expected.Count));
    });

    /// <summary>CsCheck's own sampling seeds only its first case.</summary>
    private static void ForAll<T>(Gen<T> cases, Action<T> check)
    {
        for (uint stream = 0; stream < 200; stream++)
        {
            cases.Sample(check, seed: new PCG(stream, 1).ToString(), iter: 1, threads: 1);
        }
    }
}
