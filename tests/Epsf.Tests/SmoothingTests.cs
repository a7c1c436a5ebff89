using Epsf.Smoothing;

namespace Epsf.Tests;

public class SmoothingTests
{
    [Fact]
    public void TheQuarticKernelIsAndersonAndKings()
    {
        var kernel = SmoothingKernel.Polynomial(5, 4);
        double[] printed = [0.041632, -0.080816, 0.078368, -0.080816, 0.041632, -0.080816, -0.019592, 0.200816];
        Assert.All(Enumerable.Range(0, printed.Length), i => Assert.Equal(printed[i], kernel.Values[i], 1e-6));
        Assert.Equal(0.441632, kernel[2, 2], 1e-6);
    }

    [Theory]
    [InlineData(3, 2)]
    [InlineData(7, 3)]
    [InlineData(13, 6)]
    public void AKernelKeepsPolynomialsOfItsDegreeAndNoHigher(int size, int degree)
    {
        var kernel = SmoothingKernel.Polynomial(size, degree);

        // This is what the kernel makes of xᵃ yᵇ at the origin. The true value is 1 for the constant, and else 0.
        double Moment(int a, int b)
        {
            var term = Grid.Tabulate(kernel.Shape, (y, x) => Math.Pow(x - size / 2, a) * Math.Pow(y - size / 2, b));
            return Simd.Dot(kernel.Values, term.Values);
        }

        for (var a = 0; a <= degree; a++)
        {
            for (var b = 0; a + b <= degree; b++)
            {
                Assert.Equal(a + b == 0 ? 1 : 0, Moment(a, b), 1e-9);
            }
        }

        var evenDegree = degree - degree % 2;
        Assert.NotEqual(0, Moment(evenDegree, 2), 1e-3);
    }

    [Fact]
    public void TheChosenKernelFollowsTheNoise()
    {
        var truth = Simulated.Table(57, 8);
        Convolution? Choose(double noise, out Grid noisy)
        {
            noisy = truth.Clone();
            Simd.AddScaled(noisy.Values, noise, Simulated.Noise(truth.Shape).Values);
            return new KernelChooser(truth.Shape).LeastRisk(noisy, Grid.Tabulate(truth.Shape, (_, _) => noise * noise));
        }

        Assert.Null(Choose(1e-9, out _));
        var kernel = Choose(1e-3, out var grid);
        var before = Simulated.MaxDifference(truth, grid);
        kernel!.Apply(grid, grid);
        Assert.InRange(Simulated.MaxDifference(truth, grid), 0, before / 2);
    }

    [Theory]
    [InlineData(4, 1)]
    [InlineData(9, 0.5)]
    [InlineData(10, 0)]
    public void TheAliasFilterHasARaisedCosineGain(int cyclesInTenPixels, double gain)
    {
        var wave = Grid.Tabulate(new(8, 40), (_, x) => double.CosPi(2.0 * cyclesInTenPixels * x / 40));
        var filtered = new Grid(wave.Shape);
        AliasFilter.Create(wave.Shape, new(4, 4), null, isRefining: false).Apply(wave, filtered);
        Simd.Scale(wave.Values, gain);
        Assert.InRange(Simulated.MaxDifference(wave, filtered), 0, 1e-13);
    }
}
