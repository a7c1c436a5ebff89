// Builds an ePSF and measures stars with it, in C# alone.
using Epsf.Building;
using Epsf.Fitting;
using Epsf.Numerics;

const int StarCount = 80;
const int Size = 9;        // The side of a cutout, in pixels.
const double Sigma = 0.65; // The width of the Gaussian stars, in pixels.
const double Noise = 10;   // The σ of a pixel.

var random = new Random(1);
var truth = Enumerable.Range(0, StarCount).Select(_ => RandomStar()).ToArray();

// A first guess needs only to be within about a pixel.
var middle = new Point(4, 4);
Star[] stars = [.. truth.Select(star => new Star(Observe(star.Flux, star.Center), Flux: 5e4, Center: middle))];

var result = EpsfBuilder.Solve(stars);
var fits = StarFitter.Fit(result.Model, stars, box: new Shape(5, 5), new FitOptions());

var fluxErrors = fits.Zip(truth, (fit, star) => fit.Flux / star.Flux - 1);
var rmsError = Math.Sqrt(fluxErrors.Average(error => error * error));
Console.WriteLine(
    $"An ePSF from {stars.Length} stars, with a FWHM of {result.Fwhm:F2} pixels. "
    + $"Their fluxes are right to {100 * rmsError:F2}%.");

// The errors are about 0.15%, so this limit leaves room for chance.
return rmsError < 0.005 ? 0 : 1;

// A star anywhere in the middle pixel of its cutout.
(double Flux, Point Center) RandomStar()
{
    var flux = 2e4 + 8e4 * random.NextDouble();
    var center = new Point(3.5 + random.NextDouble(), 3.5 + random.NextDouble());
    return (flux, center);
}

Cutout Observe(double flux, Point center)
{
    var pixels = new double[Size * Size];
    for (var y = 0; y < Size; y++)
    {
        for (var x = 0; x < Size; x++)
        {
            var radius = (new Point(x, y) - center).Length / Sigma;
            var light = flux * Math.Exp(-radius * radius / 2) / (Math.Tau * Sigma * Sigma);
            pixels[y * Size + x] = light + Noise * NormalDeviate();
        }
    }

    var weights = Enumerable.Repeat(1 / Noise, pixels.Length).ToArray();
    return new Cutout(new Shape(Size, Size), pixels, weights);
}

// A Gaussian random number with a σ of 1, by Box and Muller's method.
double NormalDeviate() => Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(Math.Tau * random.NextDouble());
