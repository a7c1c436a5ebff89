using Epsf.Interpolation;
using Epsf.Variation;

namespace Epsf.Tests;

public class VariationTests
{
    private static readonly Term[] Terms =
        [default, .. Term.OfField(0, 3), .. Term.OfFlux(0, 2), new(Mode: 1), new(X: 1, Y: 2, Flux: 1, Mode: 2)];

    private static readonly VaryingEpsf Model = new(
        Terms,
        Array.ConvertAll(Terms, _ => Simulated.Table(9, 1)),
        new Domain(Middle: new(500, 300), Half: new(400, 200), MiddleFlux: 1000, HalfFlux: 2000),
        values => new EpsfModel(values, new Shape(1, 1)),
        amplitudes: [0.7, -1.3]);

    [Theory]
    [InlineData(620, 170, 1800)]
    [InlineData(500, 300, 1000)] // The middle, where every variable is zero.
    [InlineData(1100, 170, 1800)] // Beyond the domain along x.
    [InlineData(620, -10, 1800)] // Beyond it along y.
    [InlineData(620, 170, 9000)] // Brighter than any star of the build.
    [InlineData(620, 170, -50)] // A negative flux counts as zero.
    [InlineData(620, 170, double.NaN)] // A typical flux.
    public void TheSlopesOfTheFactorsAreTheirFiniteDifferences(double x, double y, double flux)
    {
        // Round-off in a central difference is 1e-16 / Step, and its own error for a cubic is (Step / 200)² / 200.
        const double Step = 1e-3;
        const double Tolerance = 1e-12;

        var slopes = Model.FactorSlopes(new(x, y), flux);
        Assert.Equal(Terms.Length, slopes.Length);
        foreach (var (term, slope) in Terms.Zip(slopes))
        {
            Assert.Equal(Difference(h => Model.Factor(term, new(x + h, y), flux)), slope.ByX, Tolerance);
            Assert.Equal(Difference(h => Model.Factor(term, new(x, y + h), flux)), slope.ByY, Tolerance);
            Assert.Equal(Difference(h => Model.Factor(term, new(x, y), flux + h)), slope.ByFlux, Tolerance);
        }

        static double Difference(Func<double, double> factor) => (factor(Step) - factor(-Step)) / (2 * Step);
    }
}
