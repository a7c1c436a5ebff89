// Builds an ePSF and measures stars with it, in C# alone.
using Epsf.Building;
using Epsf.Fitting;
using Epsf.Numerics;

const int Size = 9;
const double Sigma = 0.65, Noise = 10;
var random = new Random(1);
var truth = Enumerable.Range(0, 80).Select(_ => (Flux: 2e4 + 8e4 * random.NextDouble(), Center: new Point(3.5 + random.NextDouble(), 3.5 + random.NextDouble()))).ToArray();

// A first guess needs only to be within about a pixel.
Star[] stars = [.. truth.Select(star => new Star(Observe(star.Flux, star.Center), Flux: 5e4, Center: new(4, 4)))];

var result = EpsfBuilder.Solve(stars);
var fits = StarFitter.Fit(result.Model, stars, box: new Shape(5, 5), new FitOptions());

var miss = Math.Sqrt(fits.Zip(truth).Average(star => Math.Pow(star.First.Flux / star.Second.Flux - 1, 2)));
Console.WriteLine($"An ePSF from {stars.Length} stars, with a FWHM of {result.Fwhm:F2} pixels. Their fluxes are right to {100 * miss:F2}%.");
return miss < 0.005 ? 0 : 1;

Cutout Observe(double flux, Point center)
{
    var pixels = new double[Size * Size];
    for (var i = 0; i < pixels.Length; i++)
    {
        var radius = (new Point(i % Size, i / Size) - center).Length / Sigma;
        var deviate = Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(Math.Tau * random.NextDouble());
        pixels[i] = flux * Math.Exp(-radius * radius / 2) / (Math.Tau * Sigma * Sigma) + Noise * deviate;
    }

    return new(new Shape(Size, Size), pixels, Enumerable.Repeat(1 / Noise, pixels.Length).ToArray());
}
