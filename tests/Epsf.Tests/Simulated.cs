using Epsf.Fitting;
using MathNet.Numerics.Distributions;

namespace Epsf.Tests;

/// <summary>A Gaussian integrated over pixels, and stars made from it.</summary>
internal static class Simulated
{
    public static double Epsf(double dx, double dy, double sigma = 0.6) => Profile(dx, sigma) * Profile(dy, sigma);

    public static Grid Table(int size, int oversampling) =>
        Grid.Tabulate(new(size, size), (y, x) => Epsf((x - (size - 1) / 2.0) / oversampling, (y - (size - 1) / 2.0) / oversampling));

    public static Grid Noise(Shape shape, int seed = 0)
    {
        var random = new Random(seed);
        return Grid.Tabulate(shape, (_, _) => Normal.Sample(random, 0, 1));
    }

    public static Cutout Cutout(Shape shape, double flux, Point center, double noise = 0, int seed = 0)
    {
        var pixels = Grid.Tabulate(shape, (y, x) => flux * Epsf(x - center.X, y - center.Y));
        Simd.AddScaled(pixels.Values, noise, Noise(shape, seed).Values);
        return new(shape, pixels.Values.ToArray(), Enumerable.Repeat(noise > 0 ? 1 / noise : 1, shape.Area).ToArray());
    }

    /// <summary>Stars at random pixel phases, which start at their true fluxes and centres.</summary>
    public static Star[] Stars(int count, double noise = 0)
    {
        var random = new Random(1);
        return [.. Enumerable.Range(0, count).Select(i =>
        {
            var (flux, center) = (1e4 * (1 + random.NextDouble()), new Point(3.5 + random.NextDouble(), 3.5 + random.NextDouble()));
            return new Star(Cutout(new(9, 9), flux, center, noise, i), flux, center);
        })];
    }

    public static double MaxDifference(Grid a, Grid b) => a.Values.ToArray().Zip(b.Values.ToArray(), (x, y) => Math.Abs(x - y)).Max();

    private static double Profile(double d, double sigma) => Normal.CDF(0, sigma, d + 0.5) - Normal.CDF(0, sigma, d - 0.5);
}
