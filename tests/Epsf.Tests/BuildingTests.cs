using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Stacking;

namespace Epsf.Tests;

public class BuildingTests
{
    [Theory]
    [InlineData(Centering.HalfPixel)]
    [InlineData(Centering.Symmetry)]
    [InlineData(Centering.CenterOfMass)]
    public void EachConventionFindsTheCentreOfASymmetricEpsf(Centering centering)
    {
        var grid = Grid.Tabulate(new(37, 37), (y, x) => Simulated.Epsf((x - 18.7) / 4, (y - 16.6) / 4));
        var recentering = new Recentering(grid.Shape, oversampling: new(4, 4), pixels: new(5, 5), maxIterations: 20);

        var offset = recentering.Offset(BicubicSpline.Through(grid), centering);

        // In grid steps. The spline's error is 3e-4 of the peak.
        Assert.InRange((offset - new Point(0.7, -1.4)).Length, 0, 1e-3);
    }

    [Theory]
    [InlineData(GridpointEstimation.Polyfit)]
    [InlineData(GridpointEstimation.Median)]
    [InlineData(GridpointEstimation.Mean)]
    [InlineData(GridpointEstimation.WeightedMean)]
    public void EachEstimatorRecoversTheTrueEpsf(GridpointEstimation estimation)
    {
        var options = BuildOptions.Paper with { Estimation = estimation };
        var result = EpsfBuilder.Build(Simulated.Stars(400, noise: 1), options);
        var truth = Simulated.Table(37, 4);

        // One sample's noise is 2e-4 of the peak.
        Assert.InRange(Simulated.MaxDifference(truth, result.Epsf), 0, 1e-3 * truth[18, 18]);
    }

    [Fact]
    public void TheResultDoesNotDependOnTheThreadCount()
    {
        var stars = Simulated.Stars(150, noise: 20);
        foreach (var options in (BuildOptions[])[BuildOptions.Paper, BuildOptions.Photutils])
        {
            var one = EpsfBuilder.Build(stars, options with { Threads = 1 });
            var many = EpsfBuilder.Build(stars, options with { Threads = 7 });
            Assert.Equal(one.Epsf.Values.ToArray(), many.Epsf.Values.ToArray());
            Assert.Equal(one.Stars.Select(star => star.Flux), many.Stars.Select(star => star.Flux));
            Assert.Equal(one.Stars.Select(star => star.Center), many.Stars.Select(star => star.Center));
        }
    }

    [Fact]
    public void NothingIsAllocatedForEachStarOrGridpointInAPass()
    {
        using var team = new WorkerTeam(1);
        var sample = new StarSample(Simulated.Stars(1000, noise: 20), new(), team);
        var estimator = new GridpointEstimator(
            sample, new(37, 37), new(4, 4), GridpointEstimation.Polyfit, isWeighted: true, overlaps: false, team)
        {
            Clip = new(),
        };
        var model = new EpsfModel(Simulated.Table(37, 4), new(4, 4));
        long Allocated()
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            estimator.Estimate(model.Sampler!, 0.35);
            sample.Refit(model, new(5, 5));
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        // The first pass makes the work space.
        Allocated();

        // Each parallel loop has a few small objects of its own.
        Assert.InRange(Allocated(), 0, 1000);
    }

    [Fact]
    public void CancellationStopsABuildThatWouldNotEnd()
    {
        using var cancellation = new CancellationTokenSource(TimeSpan.FromMilliseconds(50));
        var options = BuildOptions.Photutils with { RefinementIterations = 100_000 };
        var stars = Simulated.Stars(50);

        Assert.Throws<OperationCanceledException>(() => EpsfBuilder.Build(stars, options, null, cancellation.Token));
    }

    [Fact]
    public void AnOversamplingThatWouldOverflowIsBadInput()
    {
        var oversampling = new Shape(int.MaxValue, 4);

        var error = Assert.Throws<ArgumentException>(() =>
            PlainStack.Of(Simulated.Stars(3), oversampling, null, GridpointEstimation.Median, updates: 1, threads: 1));

        Assert.True(BadInput.Caused(error));
        Assert.Contains("oversampling", error.Message);
    }

    [Fact]
    public void ANegativeValidationBoxIsBadInput()
    {
        using var team = new WorkerTeam(1);
        var sample = new StarSample(Simulated.Stars(1), FitOptions.Plain, team);
        var model = new EpsfModel(Simulated.Table(37, 4), new Shape(4, 4));

        var error = Assert.Throws<ArgumentException>(() =>
            new Validation(sample, [model], new Shape(5, -5), truth: null, cells: null));

        Assert.True(BadInput.Caused(error));
        Assert.Contains("fit box", error.Message);
    }
}
