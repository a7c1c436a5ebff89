using Epsf.Building;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Tests;

public class PhotometryTests
{
    private static readonly EpsfModel Model = new(Simulated.Table(97, 8), new(8, 8));

    [Fact]
    public void OverlappingStarsAreSeparated()
    {
        (Point At, double Flux)[] stars = [(new(10.2, 10.4), 5e4), (new(12.3, 11.1), 1e4), (new(30.7, 5.5), 2e3)];
        var pixels = Grid.Tabulate(
            new Shape(20, 40),
            (y, x) => stars.Sum(star => star.Flux * Simulated.Epsf(x - star.At.X, y - star.At.Y)));
        var image = new SkyImage(new(pixels.Shape, pixels.Values.ToArray()));
        var targets = Array.ConvertAll(stars, star => new Target(star.At + new Point(0.3, -0.2)));

        var result = Photometer.Fit(Model, image, targets);

        Assert.Equal([2, 2, 1], result.Stars.Select(star => star.GroupSize));
        foreach (var (star, found) in stars.Zip(result.Stars))
        {
            // The spline's own error is about 1e-5.
            Assert.Equal(1, found.Flux / star.Flux, 1e-4);
            Assert.Equal(0, (found.Position - star.At).Length, 1e-4);
        }
    }

    [Fact]
    public void AnEpsfThatWidensOverTheFieldIsFound()
    {
        var random = new Random(0);
        Star[] stars = [.. Enumerable.Range(0, 150).Select(seed => StarInWideningField(random, seed))];

        var epsf = EpsfBuilder.Solve(stars, new() { Variation = new() { FieldDegree = null } }).Varying!;

        foreach (var x in (double[])[100, 500, 900])
        {
            // A star's centre is 4 pixels from its cutout's origin. The tolerance allows for the noise.
            var truth = Simulated.Epsf(0.3, 0, SigmaAt(originX: x - 4));
            Assert.Equal(truth, epsf.Of(new Point(x, 200)).ValueAt(new Point(0.3, 0)), 1e-3);
        }
    }

    private static double SigmaAt(double originX) => 0.6 + 5e-5 * originX;

    private static Star StarInWideningField(Random random, int seed)
    {
        const double Flux = 1e4;
        var shape = new Shape(9, 9);
        var origin = new Point(random.Next(1000), random.Next(1000));
        var center = Simulated.RandomCenter(random);
        var light = Grid.Tabulate(shape, (y, x) => Simulated.Epsf(x - center.X, y - center.Y, SigmaAt(origin.X)));
        var pixels = Simulated.Noise(shape, seed);
        Simd.AddScaled(pixels.Values, Flux, light.Values);
        var cutout = new Cutout(shape, pixels.Values.ToArray(), Enumerable.Repeat(1.0, shape.Area).ToArray());
        return new Star(cutout, Flux, center) { Origin = origin };
    }
}
