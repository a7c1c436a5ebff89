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
        var pixels = Grid.Tabulate(new(20, 40), (y, x) => stars.Sum(star => star.Flux * Simulated.Epsf(x - star.At.X, y - star.At.Y)));
        var image = new SkyImage(new(pixels.Shape, pixels.Values.ToArray()));

        var result = Photometer.Fit(Model, image, [.. stars.Select(star => new Target(star.At + new Point(0.3, -0.2)))]);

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
        Star[] stars = [.. Enumerable.Range(0, 150).Select(i =>
        {
            Point origin = new(random.Next(1000), random.Next(1000)), center = new(3.5 + random.NextDouble(), 3.5 + random.NextDouble());
            var pixels = Simulated.Noise(new(9, 9), i);
            Simd.AddScaled(pixels.Values, 1e4, Grid.Tabulate(pixels.Shape, (y, x) => Simulated.Epsf(x - center.X, y - center.Y, Sigma(origin.X))).Values);
            return new Star(new(pixels.Shape, pixels.Values.ToArray(), Enumerable.Repeat(1.0, 81).ToArray()), 1e4, center) { Origin = origin };
        })];

        var epsf = EpsfBuilder.Solve(stars, new() { Variation = new() { FieldDegree = null } }).Varying!;

        foreach (var x in (double[])[100, 500, 900])
        {
            Assert.Equal(Simulated.Epsf(0.3, 0, Sigma(x - 4)), epsf.Of(new(x, 200)).ValueAt(new(0.3, 0)), 1e-3);
        }

        static double Sigma(double x) => 0.6 + 5e-5 * x;
    }
}
