using Epsf.Joint.Views;
using MathNet.Numerics.Distributions;

namespace Epsf.Tests;

public class NoiseModelTests
{
    [Fact]
    public void TheVarianceIsTheManualsFormula()
    {
        var model = new NoiseModel(
            Stated: 2, Photon: 0.5, LightSquared: 0.01, LightTimesPeak: 0.002, PeakSquared: 1e-4, Peak: 0.25);
        var variance = model.For(flux: 4000);

        // With σ² = 9 and p = 1000, the spline's own error adds (2e-5 p)².
        Assert.Equal(18 + 50 + 100 + 200 + 100.0004, variance.At(new Lanes(9), new Lanes(100))[0], 1e-10);
        Assert.Equal(18 + 100.0004, variance.At(new Lanes(9), new Lanes(-100))[0], 1e-10);
    }

    [Theory]
    [InlineData(0, 0.05)] // Each σ² is measured by thousands of samples, to about 2%.
    [InlineData(0.01, 0.12)] // An outlier counts as 4.3 variances, so one in a hundred adds about 5%.
    public void TheEstimateRecoversTheVarianceOfKnownNoise(double outlierFraction, double tolerance)
    {
        const double Peak = 0.25;
        var random = new Random(2);
        var star = Simulated.Stars(1)[0];
        View[] views = [.. Enumerable.Range(0, 2000).Select(_ =>
            new View(star, Frame: 0, new ViewFit(new ViewParameters(7 + 5 * random.NextDouble(), 0, 0, 0))))];
        using var team = new WorkerTeam(2);
        var estimator = new NoiseEstimator(views, team);
        foreach (var (i, view) in views.Index())
        {
            foreach (ref var sample in estimator.SamplesOf(i))
            {
                var peak = Peak * view.Flux;
                var light = peak * Math.Exp(-12 * random.NextDouble());
                var stated = 20 + 20 * random.NextDouble();
                var sigmas = random.NextDouble() < outlierFraction ? 100 : Normal.Sample(random, 0, 1);
                sample = new NoiseSample(sigmas * sigmas * TrueVariance(stated, light, peak), stated, light, 1);
            }
        }

        var model = estimator.Estimate(NoiseModel.First(Peak), views, isFirst: true);
        model = estimator.Estimate(model, views, isFirst: false);

        // In turn, the variance is mostly the stated one, photon noise, the floor and the differences between stars.
        (double Peak, double Light)[] cases = [(400, 0), (400, 400), (3e4, 0), (3e4, 3e4)];
        foreach (var (peak, light) in cases)
        {
            var found = model.For(peak / Peak).At(new Lanes(30), new Lanes(light))[0];
            Assert.Equal(1, found / TrueVariance(30, light, peak), tolerance);
        }

        static double TrueVariance(double stated, double light, double peak) =>
            2 * stated + 0.7 * light + 4e-4 * light * light + 1e-6 * peak * peak;
    }

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    public void TheExcessScatterIsWhatTheErrorsDoNotExplain(double scatter)
    {
        var random = new Random(4);
        Deviation[] deviations = [.. Enumerable.Range(0, 4000).Select(_ =>
        {
            var variance = 0.5 + random.NextDouble();
            return new Deviation((variance + scatter * scatter) * ChiSquared.Sample(random, 1), variance);
        })];

        // The quartile of 4000 squares is good to 3%, which is 0.04 in a scatter of 2.
        Assert.Equal(scatter, ExcessScatter.Of(deviations), 0.12);
    }
}
