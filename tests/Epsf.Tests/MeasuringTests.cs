using Epsf.Finding;
using Epsf.Interpolation;
using Epsf.Measuring;
using Epsf.Photometry;

namespace Epsf.Tests;

public class MeasuringTests
{
    private const double Sky = 100;

    private static readonly EpsfModel Model = new(Simulated.Table(97, 8), new(8, 8));

    private static readonly PlacedStar[] Stars =
        [new(new(20.2, 20.4), 5e3), new(new(22.2, 21.1), 2e3), new(new(50.7, 35.5), 3e3), new(new(9.5, 55), 4e3)];

    [Theory]
    [InlineData(0.3)]
    [InlineData(1)]
    [InlineData(3.7)]
    public void TheAreasOfACircleInItsPixelsSumToItsOwn(double radius)
    {
        var areas = Grid.Tabulate(new Shape(11, 11), (y, x) => CircleArea.InPixel(new(x - 5.37, y - 4.5), radius));

        Assert.Equal(Math.PI * radius * radius, areas.Values.ToArray().Sum(), 1e-12);
    }

    [Fact]
    public void AStarThatHasVariedIsMeasuredAndLeavesItsNeighbourAlone()
    {
        var listed = Array.ConvertAll(Stars, Listed);
        listed[1] = listed[1] with { Flux = Stars[1].Flux / 5 };

        var fit = Fit(listed);

        Assert.Equal(Stars.Length, fit.Stars.Length);
        foreach (var (star, found) in Stars.Zip(fit.Stars))
        {
            Assert.Equal(star.Flux, found.Flux, 4 * found.FluxError);
            Assert.Equal(Cautions.None, found.Cautions);
        }
    }

    [Fact]
    public void AStarThatTheListLacksIsAddedAfterIt()
    {
        var fit = Fit(Array.ConvertAll(Stars[..^1], Listed));

        Assert.Equal(Stars.Length, fit.Stars.Length);
        Assert.Equal(Stars[^1].Flux, fit.Stars[^1].Flux, 4 * fit.Stars[^1].FluxError);
    }

    [Fact]
    public void EachCircleGivesAStarsFluxWithoutItsNeighbour()
    {
        using var team = new WorkerTeam(1);

        var sums = new ListSums(Fit(Array.ConvertAll(Stars, Listed)), radius: 6, [6], team);

        // The widest circle has about 150 pixels, each with a noise of 1, and the error of the sky besides.
        const double Tolerance = 60;
        foreach (var (star, fluxes) in Stars.Zip(sums.Fluxes))
        {
            Assert.All(fluxes, flux => Assert.Equal(star.Flux, flux, Tolerance));
        }

        Assert.Equal(Stars[0].Flux + Stars[1].Flux, sums.Exact[0], Tolerance);
        Assert.Equal(sums.Exact[0], sums.Plain[0][0], Tolerance);
        Assert.Equal(Sky, sums.Skies[0], 0.5);
    }

    private static ListedStar Listed(PlacedStar star) =>
        new(star.Position, PositionSigma: 0.05, star.Flux, HoleRadius: 0, IsForced: false);

    private static ListResult Fit(ListedStar[] listed)
    {
        var noise = Simulated.Noise(new Shape(70, 60));
        var pixels = Grid.Tabulate(noise.Shape, (y, x) => Sky + noise[y, x]
            + Stars.Sum(star => star.Flux * Simulated.Epsf(x - star.Position.X, y - star.Position.Y)));
        var image = new FieldImage(new(new PixelArray(pixels.Shape, pixels.Memory)), Model, FieldMap.Identity);
        using var team = new WorkerTeam(1);
        return ListFitter.Fit(image, listed, new(new PhotometryOptions(), Threshold: 5, RelativeFluxSigma: 0.3), team);
    }
}
