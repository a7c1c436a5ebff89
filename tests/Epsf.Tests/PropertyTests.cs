using CsCheck;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Tests;

/// <summary>Vector code against plain loops, on sizes and values that are drawn from fixed seeds.</summary>
public class PropertyTests
{
    private const double RoundOff = 1e-10;

    [Fact]
    public void SpanArithmeticEqualsScalarLoops()
    {
        var lists = Gen.Select(Gen.Double[-5, 5], Gen.Double[-5, 5], (x, y) => (X: x, Y: y)).Array[0, 150];
        ForAll(lists, pairs =>
        {
            double[] x = [.. pairs.Select(pair => pair.X)];
            double[] y = [.. pairs.Select(pair => pair.Y)];
            double[] sums = [.. x];
            double[] products = [.. x];
            Simd.AddScaled(sums, 0.3, y);
            Simd.Multiply(products, y);

            Assert.Equal(x.Zip(y, (a, b) => a * b).Sum(), Simd.Dot(x, y), RoundOff);
            Assert.Equal(x.Zip(y, (a, b) => a * b), products);
            Assert.All(sums, (sum, i) => Assert.Equal(x[i] + 0.3 * y[i], sum, RoundOff));
            Assert.Equal(x.Select(Math.Abs).DefaultIfEmpty().Max(), Simd.MaxMagnitude(x));
        });
    }

    [Fact]
    public void MatrixProductsEqualScalarLoops()
    {
        var sizes = Gen.Int[1, 30];
        ForAll(Gen.Select(sizes, sizes, sizes), drawn =>
        {
            var (rows, depth, columns) = drawn;
            var a = Simulated.Noise(new(rows, depth), seed: 1);
            var b = Simulated.Noise(new(depth, columns), seed: 2);
            double Element(int y, int x) => Enumerable.Range(0, depth).Sum(k => a[y, k] * b[k, x]);

            Assert.Equal(0, Simulated.MaxDifference(a * b, Grid.Tabulate(new(rows, columns), Element)), RoundOff);
        });
    }

    [Fact]
    public void ABoxOfPixelsEqualsItsPointsOneByOne()
    {
        var gridSizes = Gen.Int[6, 30];
        var oversamplings = Gen.Int[1, 5];
        var degrees = Gen.Int[1, 5];
        var widths = Gen.Int[1, 20];
        var corners = Gen.Double[-9, 3];
        ForAll(Gen.Select(gridSizes, oversamplings, degrees, widths, corners, corners), drawn =>
        {
            var (size, step, degree, width, left, top) = drawn;
            var grid = Simulated.Noise(new(size, size + 3));
            var model = new EpsfModel(grid, new(step, step % 3 + 1), new SplineInterpolator(degree));

            // The irrational shift keeps pixels off the knots and the grid's edge, where a slope or value can jump.
            var corner = new Point(left + 1e-3 * Math.PI, top + 1e-3 * Math.PI);
            var box = new Shape(5, width);
            var values = new Grid(box.Y, PixelSampler.StrideFor(box.X));
            var slopesX = new Grid(values.Shape);
            var slopesY = new Grid(values.Shape);

            model.Sample(corner, box, values.Values, slopesX.Values, slopesY.Values);

            for (var pixel = 0; pixel < box.Area; pixel++)
            {
                var (y, x) = Math.DivRem(pixel, box.X);
                Assert.Equal(model.ValueAt(corner + new Point(x, y), out var slope), values[y, x], RoundOff);
                Assert.Equal(0, (slope - new Point(slopesX[y, x], slopesY[y, x])).Length, RoundOff);
            }
        });
    }

    [Fact]
    public void TheMedianFromABandIsThatFromSorting()
    {
        var missedBands = 0;
        ForAll(Gen.Select(Gen.Int[400, 1500], Gen.Double[0, 1], Gen.Bool), drawn =>
        {
            var (rows, sparseness, aboutMean) = drawn;
            var clip = new SigmaClip(Lower: 2.5, Upper: 3, MaxIterations: 6, aboutMean);
            var values = SamplesWithOutliers(rows, missingFraction: Math.Pow(sparseness, 0.2) - 0.3);
            Lanes[] sorted = [.. values];
            Sorting.SortLanes(sorted);
            var expected = clip.Apply(sorted);

            if (BandMedian.Find(values, clip, new Lanes[rows]) is { } found)
            {
                Assert.Equal(expected.Median(sorted), found.Median);
                Assert.Equal(expected.Count, found.Count);
            }
            else
            {
                missedBands++;
            }
        });

        // The band may miss the median, but it saves time only if that is rare.
        Assert.InRange(missedBands, 0, 10);
    }

    /// <summary>Gaussian noise in which some samples are missing, and 3% of the rest are far too high.</summary>
    private static Lanes[] SamplesWithOutliers(int rows, double missingFraction)
    {
        var random = new Random(rows);
        var noise = Simulated.Noise(new(rows, Simd.Width), seed: rows);
        foreach (ref var value in noise.Values)
        {
            if (random.NextDouble() < missingFraction)
            {
                value = double.PositiveInfinity;
            }
            else if (random.NextDouble() < 0.03)
            {
                value = 50 * Math.Abs(value);
            }
        }

        return [.. Enumerable.Range(0, rows).Select(row => new Lanes(noise.Row(row)))];
    }

    /// <summary>Checks 200 cases. Each gets its own seed, because CsCheck seeds only the first of a run.</summary>
    private static void ForAll<T>(Gen<T> cases, Action<T> check)
    {
        for (uint stream = 0; stream < 200; stream++)
        {
            cases.Sample(check, seed: new PCG(stream, 1).ToString(), iter: 1, threads: 1);
        }
    }
}
