using Epsf.Finding;
using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Tests;

public class FindingTests
{
    private static readonly EpsfModel Model = new(Simulated.Table(97, 8), new(8, 8));

    private static readonly PlacedStar[] Stars =
        [new(new(20.2, 20.4), 5e3), new(new(21.7, 21.1), 2e3), new(new(50.7, 35.5), 3e2)];

    [Fact]
    public void AModelImageIsTheSumOfItsStars()
    {
        var image = ModelImage.Of(Model, Stars, new Shape(70, 60));

        // The spline's own error is about 1e-5 of the brightest star's flux.
        Assert.InRange(Simulated.MaxDifference(image, Light(image.Shape)), 0, 0.1);
    }

    [Fact]
    public void BlendedAndFaintStarsAreFoundUnderASky()
    {
        var pixels = Light(new Shape(70, 60));
        var noise = Simulated.Noise(pixels.Shape);
        double[] values = [.. pixels.Values.ToArray().Zip(noise.Values.ToArray(), (light, n) => 100 + light + n)];

        var result = StarFinder.Find(Model, new SkyImage(new(pixels.Shape, values)));

        Assert.Equal(Stars.Length, result.Stars.Count);
        foreach (var (star, found) in Stars.Zip(result.Stars))
        {
            Assert.Equal(star.Flux, found.Fit.Flux, 4 * found.Fit.FluxError);
            Assert.InRange((found.Fit.Position - star.Position).Length, 0, 0.05);
            Assert.Equal(100, found.Fit.Sky, 0.5);
        }
    }

    [Fact]
    public void ExposuresWhoseMapsDisagreeAreBroughtTogether()
    {
        var shape = new Shape(70, 70);
        Point[] places = [.. Enumerable.Range(0, 9).Select(i => new Point(15.2 + i % 3 * 20.1, 15.4 + i / 3 * 19.8))];
        double[] shifts = [-0.4, 0, 0.4];
        var noise = Simulated.Noise(new Shape(shifts.Length * shape.Y, shape.X));
        using var team = new WorkerTeam(1);

        var crowd = Search.Run(shape, Array.ConvertAll(shifts, Exposed), new FindOptions(), team);

        Assert.Equal(places.Length, crowd.Sources.Count);
        foreach (var (shift, exposure) in shifts.Zip(crowd.Exposures))
        {
            var found = crowd.Sources.Select(source => exposure.Map.At(source.Place) - new Point(shift, 0));
            Assert.All(found, place => Assert.InRange(places.Min(truth => (place - truth).Length), 0, 0.03));
        }

        FieldImage Exposed(double shift)
        {
            var top = shape.Y * Array.IndexOf(shifts, shift);
            var pixels = Grid.Tabulate(shape, (y, x) =>
                noise[top + y, x] + places.Sum(place => 3e3 * Simulated.Epsf(x - shift - place.X, y - place.Y)));
            return new(new(new PixelArray(shape, pixels.Memory)), Model, FieldMap.Identity);
        }
    }

    private static Grid Light(Shape shape) => Grid.Tabulate(
        shape, (y, x) => Stars.Sum(star => star.Flux * Simulated.Epsf(x - star.Position.X, y - star.Position.Y)));
}
