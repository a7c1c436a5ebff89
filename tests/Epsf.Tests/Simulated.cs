using Epsf.Fitting;
using MathNet.Numerics.Distributions;

namespace Epsf.Tests;

/// <summary>A Gaussian integrated over pixels, and stars made from it.</summary>
internal static class Simulated
{
    public static double Epsf(double dx, double dy, double sigma = 0.6) => Profile(dx, sigma) * Profile(dy, sigma);

    /// <summary>The ePSF on a square grid, centred on its middle.</summary>
    public static Grid Table(int size, int oversampling)
    {
        var middle = (size - 1) / 2.0;
        return Grid.Tabulate(new(size, size), (y, x) => Epsf((x - middle) / oversampling, (y - middle) / oversampling));
    }

    /// <summary>Gaussian noise with a σ of 1.</summary>
    public static Grid Noise(Shape shape, int seed = 0)
    {
        var random = new Random(seed);
        return Grid.Tabulate(shape, (_, _) => Normal.Sample(random, 0, 1));
    }

    public static Cutout Cutout(Shape shape, double flux, Point center, double noise = 0, int seed = 0)
    {
        var pixels = Grid.Tabulate(shape, (y, x) => flux * Epsf(x - center.X, y - center.Y));
        Simd.AddScaled(pixels.Values, noise, Noise(shape, seed).Values);
        var weight = noise > 0 ? 1 / noise : 1;
        return new Cutout(shape, pixels.Values.ToArray(), Enumerable.Repeat(weight, shape.Area).ToArray());
    }

    /// <summary>Stars at random pixel phases, which start at their true fluxes and centres.</summary>
    public static Star[] Stars(int count, double noise = 0)
    {
        var random = new Random(1);
        var stars = new Star[count];
        for (var i = 0; i < count; i++)
        {
            var flux = 1e4 * (1 + random.NextDouble());
            var center = RandomCenter(random);
            stars[i] = new Star(Cutout(new Shape(9, 9), flux, center, noise, seed: i), flux, center);
        }

        return stars;
    }

    /// <summary>A place in the middle pixel of a 9 × 9 cutout.</summary>
    public static Point RandomCenter(Random random) => new(3.5 + random.NextDouble(), 3.5 + random.NextDouble());

    public static double MaxDifference(Grid a, Grid b) =>
        a.Values.ToArray().Zip(b.Values.ToArray(), (x, y) => Math.Abs(x - y)).Max();

    /// <summary>The fraction of a one-dimensional Gaussian in a pixel at some offset from its centre.</summary>
    private static double Profile(double offset, double sigma) =>
        Normal.CDF(0, sigma, offset + 0.5) - Normal.CDF(0, sigma, offset - 0.5);
}
