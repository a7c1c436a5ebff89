using Epsf.Joint.Basis;
using MathNet.Numerics.Distributions;

namespace Epsf.Tests;

/// <summary>The gauge's constraints, applied to Gaussians whose integrals are known.</summary>
public class GaugeTests
{
    // The spline follows these Gaussians to about this fraction of their flux.
    private const double SplineError = 1e-5;

    private const double VarianceX = 0.5;
    private const double VarianceY = 0.8;

    private static readonly SplineAxes Axes = new(fwhm: 0.9, new Shape(15, 15));
    private static readonly Grid Centered = Gaussian(default);

    [Fact]
    public void TheFluxScaleIsTheSumUnderAWindowOfTwiceTheVariance()
    {
        // Along each axis, the window passes √(2 / 3) of the light.
        var scale = NewGauge().Constraints(Centered, center: null)[0];
        Assert.Equal(2.0 / 3, scale.Value, SplineError);
        Assert.Equal(2.0 / 3, Apply(scale, Centered), SplineError);
    }

    [Fact]
    public void TheMomentsAreAskedToMoveTheCenterToTheOrigin()
    {
        var center = new Point(0.01, -0.02);
        var shifted = Gaussian(center);

        // The window passes 2/3 of the light, and its centroid is 2/3 of the way to the star.
        var constraints = NewGauge().Constraints(shifted, center: null);
        Assert.Equal(4.0 / 9 * center.X / Math.Sqrt(VarianceX), Apply(constraints[1], shifted), SplineError);
        Assert.Equal(4.0 / 9 * center.Y / Math.Sqrt(VarianceY), Apply(constraints[2], shifted), SplineError);

        // If the centre of symmetry is said to be elsewhere, the target is the moment after a move by that much.
        var said = new Point(0.02, 0.01);
        var moved = Gaussian(center - said);
        foreach (var moment in NewGauge().Constraints(shifted, said)[1..3])
        {
            Assert.Equal(Apply(moment, moved), moment.Value, SplineError);
        }
    }

    [Fact]
    public void AChangeMayCarryNoLight()
    {
        var gauge = NewGauge();
        var constraints = gauge.ConstraintsOnChange(gauge.Constraints(Centered, new Point(0.1, 0.1)));
        Assert.Equal(1, Apply(constraints[0], Centered), SplineError);
        Assert.All(constraints, constraint => Assert.Equal(0, constraint.Value));
    }

    [Fact]
    public void EvenPixelsAreAskedForByTheTransformAtWholeCycles()
    {
        // The first two waves are the sine and the cosine with one cycle per pixel along x.
        const double Sigma = 0.4;
        var sharp = Spline(at => Normal.PDF(0, Sigma, at.X) * Normal.PDF(0, Sigma, at.Y));
        var transform = Math.Exp(-2 * Math.PI * Math.PI * Sigma * Sigma);
        var waves = EvenFlux(NewGauge(), sharp);
        Assert.Equal(0, Apply(waves[0], sharp), SplineError);
        Assert.Equal(transform, Apply(waves[1], sharp), SplineError);
        Assert.True(waves[1].Width < transform / 100);

        // Averaged over whole pixels, the same Gaussian meets them all.
        var even = Spline(at => Simulated.Epsf(at.X, at.Y, Sigma));
        Assert.All(waves, wave => Assert.Equal(0, Apply(wave, even), SplineError));

        // With dithers, the constraint gives way to the ePSF that the links found.
        Assert.Equal(transform, EvenFlux(NewGauge(isDithered: true), sharp)[1].Width, transform / 100);
    }

    [Fact]
    public void ARippleFromBiasedCentersIsMeasured()
    {
        // Centres that are biased by a sin 2πx add a sin(2πx) ∂Ψ/∂x to the ePSF.
        const double Amplitude = 0.01;
        var ripple = Spline(at => Amplitude * double.SinPi(2 * at.X) * -at.X / VarianceX * Profile(at));

        // An ePSF this smooth has no fine detail of its own, so each σ stands for a bias of 0.001 pixel.
        double[] biases = [.. new RippleGauge(Axes).Constraints(Centered)
            .Select(constraint => 0.001 * Apply(constraint, ripple) / constraint.Width)];
        Assert.Equal([0, Amplitude, 0, 0], biases, (a, b) => Math.Abs(a - b) < Amplitude / 100);
    }

    private static Gauge NewGauge(bool isDithered = false) =>
        new(Axes, new Matrix2(VarianceX, 0, 0, VarianceY), Centered, isDithered);

    private static Constraint[] EvenFlux(Gauge gauge, Grid epsf) =>
        Array.FindAll(gauge.Constraints(epsf, center: null), constraint => constraint.SparesGaplessModes);

    private static double Apply(Constraint constraint, Grid epsf) => Simd.Dot(constraint.Function.Values, epsf.Values);

    private static double Profile(Point at) =>
        Normal.PDF(0, Math.Sqrt(VarianceX), at.X) * Normal.PDF(0, Math.Sqrt(VarianceY), at.Y);

    private static Grid Gaussian(Point center) => Spline(at => Profile(at - center));

    private static Grid Spline(Func<Point, double> valueAt)
    {
        var atNodes = Grid.Tabulate(Axes.Shape, (y, x) => valueAt(Axes.Node(y, x)));
        return Axes.Y.FromNodes * atNodes * Axes.X.FromNodes.Transposed();
    }
}
