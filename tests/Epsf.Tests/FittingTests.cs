using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Tests;

public class FittingTests
{
    private static readonly EpsfModel Model = new(Simulated.Table(145, 16), new(16, 16));

    [Theory]
    [InlineData(double.PositiveInfinity, 1, 1)]
    [InlineData(0.5, 0.5, 0.25)]
    [InlineData(-0.3, -0.3, 0.09)]
    public void TheSolverFollowsRosenbrocksValleyToItsEndOrABound(double upper, double x, double y)
    {
        var solver = new TrustRegionReflective(2);
        solver.Position[0] = -1.2;
        solver.Position[1] = 1;
        solver.Upper[0] = upper;
        solver.Upper[1] = double.PositiveInfinity;
        Array.Fill(solver.Lower, double.NegativeInfinity);
        var budget = 100;
        Assert.True(solver.Minimize(new Rosenbrock(upper), ref budget));
        Assert.Equal(x, solver.Position[0], 1e-7);
        Assert.Equal(y, solver.Position[1], 1e-7);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(-5)]
    [InlineData(4e4)]
    [InlineData(1e12)]
    public void AStarIsFoundFromAnyFirstFlux(double firstFlux)
    {
        var cutout = Simulated.Cutout(new(7, 9), 5e4, new(4.3, 2.8));
        var fit = StarFitter.Fit(Model, [new(cutout, firstFlux, new(4, 3))], new(5, 5), new())[0];

        // The spline's own error at this oversampling is about 1e-6.
        Assert.Equal(FitStatus.Good, fit.Status);
        Assert.Equal(1, fit.Flux / 5e4, 1e-5);
        Assert.InRange((fit.Center - new Point(4.3, 2.8)).Length, 0, 1e-5);
        Assert.InRange(fit.QFit, 0, 1e-5);
    }

    [Fact]
    public void APriorCombinesWithTheDataByInverseVariance()
    {
        Star[] star = [new(Simulated.Cutout(new(7, 7), 1e4, new(3, 3), noise: 10), 1e4, new(3, 3))];
        var position = new FitParameter(ParameterKind.Position, IsFixed: true);
        StarFit FitFlux(FitParameter flux) =>
            StarFitter.Fit(Model, star, null, FitOptions.Plain with { Parameters = [flux, position, position] })[0];

        var free = FitFlux(new(ParameterKind.Flux));
        var variance = free.Covariance[0];
        var held = FitFlux(new(ParameterKind.Flux, PriorMean: free.Flux + 100, PriorSigma: Math.Sqrt(variance)));

        // The prior is as precise as the data, so the fit lies halfway between them, with half the variance.
        Assert.Equal(free.Flux + 50, held.Flux, 1e-6);
        Assert.Equal(variance / 2, held.Covariance[0], 1e-6);
        Assert.Equal(new Point(3, 3), held.Center);
    }

    [Fact]
    public void ABadStarIsAStatusAndKeepsItsValues()
    {
        var cutout = Simulated.Cutout(new(7, 7), 1e4, new(3, 3));
        var masked = new Cutout(new(7, 7), pixels: new double[49], weights: new double[49]);
        var nearEdge = new Star(cutout, 9e3, new(1, 3));
        Star[] stars = [nearEdge, new(masked, 9e3, new(3, 3))];
        var fits = StarFitter.Fit(Model, stars, new(5, 5), new());
        Assert.Equal([FitStatus.BoxOutsideCutout, FitStatus.FullyMasked], fits.Select(fit => fit.Status));
        Assert.All(fits, fit => Assert.Equal(9e3, fit.Flux));
    }

    [Theory]
    [InlineData(-1e30)]
    [InlineData((double)-1e30f)]
    public void SourceExtractorsFillIsAMask(double fill)
    {
        var clean = Simulated.Cutout(new(7, 7), 1e4, new(3, 3));
        var pixels = clean.Pixels.ToArray();
        pixels[8] = fill;
        Star[] star = [new(new(clean.Shape, pixels, clean.Weights.ToArray()), pixels.Sum(), new(3.1, 3))];

        var fit = StarFitter.Fit(Model, star, null, FitOptions.Plain)[0];

        // There is no noise, so only the model's interpolation is in error.
        Assert.Equal(1e4, fit.Flux, 1.0);
        Assert.Equal(fill, pixels[8]);
    }

    [Fact]
    public void LinkedViewsMeetOnTheSkyAcrossLongitudeZero()
    {
        // The second frame is turned by 90°, and its pixels are twice as large.
        static SkyLink Link(Point alongX, Point alongY)
        {
            var center = new Point(0, 60);
            Point Wrapped(Point step) => new((360 + 2e-5 * step.X) % 360, 60 + 1e-5 * step.Y);
            return new(0, center, Wrapped(-1 * alongX), Wrapped(alongX), Wrapped(-1 * alongY), Wrapped(alongY));
        }

        var cutout = Simulated.Cutout(new(7, 7), 1, new(3, 3));
        var first = new Star(cutout, 1, new(3, 3)) { Link = Link(alongX: new(1, 0), alongY: new(0, 1)) };
        var second = first with { Link = Link(alongX: new(0, 2), alongY: new(-2, 0)) };
        var links = new LinkedViews([first, second]);
        StarFit[] fits = [new() { Flux = 10, Center = new(3.4, 3) }, new() { Flux = 20, Center = new(3, 3) }];
        links.Average(fits, fluxes: true, centers: true, skipFailed: true);
        Assert.InRange((fits[0].Center - new Point(3.2, 3)).Length, 0, 1e-6);
        Assert.InRange((fits[1].Center - new Point(3, 2.9)).Length, 0, 1e-6);
        Assert.All(fits, fit => Assert.Equal(15, fit.Flux));
    }

    [Fact]
    public void AFitWithNoPointIsBadInput()
    {
        var error = Assert.Throws<ArgumentException>(() => new TabulatedResiduals([], 3, (_, _) => { }));

        Assert.True(BadInput.Caused(error));
    }

    /// <summary>The residuals 10 (y - x²) and 1 - x. It fails the test if x is ever above its bound.</summary>
    private sealed class Rosenbrock(double upper) : ILeastSquares
    {
        public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
        {
            var x = parameters[0];
            var y = parameters[1];
            Assert.True(x <= upper);
            var valley = 10 * (y - x * x);
            var along = 1 - x;
            gradient[0] = -20 * x * valley - along;
            gradient[1] = 10 * valley;
            curvature[0] = 400 * x * x + 1;
            curvature[1] = -200 * x;
            curvature[2] = -200 * x;
            curvature[3] = 100;
            return 0.5 * (valley * valley + along * along);
        }
    }
}
