using MathNet.Numerics;
using MathNet.Numerics.Integration;

namespace Epsf.Synthetic;

/// <summary>
/// One Gaussian of an instrumental PSF, as in Godden and Blundell's appendix A. Lengths are in pixels.
/// </summary>
/// <param name="SigmaX">The standard deviation along its first axis.</param>
/// <param name="SigmaY">The standard deviation along its second.</param>
/// <param name="Degrees">The angle from x to its first axis, anticlockwise.</param>
/// <param name="Skew">
/// η of a further factor 2 Φ(η x / σₓ), where σₓ is the width along x. A positive one gives a tail toward +x.
/// </param>
/// <param name="Offset">Its place relative to the star's centre.</param>
/// <param name="Amplitude">Its share of the flux, relative to the other components'.</param>
public sealed record GaussianComponent(
    double SigmaX, double SigmaY, double Degrees = 0, double Skew = 0, Point Offset = default, double Amplitude = 1)
{
    // The integral stops at this many σ. Less than 1e-17 of the flux lies beyond it on each side.
    private const double MaxSigmas = 8.5;

    // The integral is split into panels, each this many times the shortest scale on which the integrand varies.
    private const double PanelWidth = 3;

    // With this many nodes, the error of a panel of that width is about 1e-13.
    private const int NodesPerPanel = 12;

    // The number of panels grows with the axis ratio and with the skew, so both have this limit.
    private const double MaxElongation = 1000;

    private static readonly GaussLegendreRule Rule = new(0, 1, NodesPerPanel);
    private static readonly double[] Nodes = Rule.Abscissas;
    private static readonly double[] Weights = Rule.Weights;

    internal void Check()
    {
        var isFinite = double.IsFinite(SigmaX + SigmaY + Degrees + Amplitude) && Offset.IsFinite;
        var axisRatio = Math.Max(SigmaX / SigmaY, SigmaY / SigmaX);
        if (!(isFinite && SigmaX > 0 && SigmaY > 0 && axisRatio <= MaxElongation && Math.Abs(Skew) <= MaxElongation))
        {
            throw BadInput.Error(
                "A Gaussian needs finite parameters, positive widths, "
                + $"and an axis ratio and skew of at most {MaxElongation}. "
                + $"This one has widths {SigmaX} and {SigmaY}, and skew {Skew}.");
        }
    }

    /// <summary>The integral of this Gaussian, with unit flux, over a square.</summary>
    /// <remarks>
    /// At each x, the profile along y is a Gaussian with a fixed width and a mean that is proportional to x. In
    /// units of the widths the density is φ(x) φ(y - tilt x) 2 Φ(η x), where φ is the standard normal density and
    /// Φ is its integral. So the integral over y is a difference of Φ, and only that over x can need quadrature.
    /// </remarks>
    internal double OverSquare(Point center, double halfSide)
    {
        var (sin, cos) = double.SinCosPi(Degrees / 180);
        var widthX = double.Hypot(SigmaX * cos, SigmaY * sin);
        var widthY = SigmaX * SigmaY / widthX;
        var tilt = (SigmaX * SigmaX - SigmaY * SigmaY) * sin * cos / (widthX * widthY);

        var (dx, dy) = center - Offset;
        var left = (dx - halfSide) / widthX;
        var right = (dx + halfSide) / widthX;
        var low = (dy - halfSide) / widthY;
        var high = (dy + halfSide) / widthY;
        if (tilt == 0 && Skew == 0)
        {
            return ProbabilityBetween(left, right) * ProbabilityBetween(low, high);
        }

        left = Math.Clamp(left, -MaxSigmas, MaxSigmas);
        right = Math.Clamp(right, -MaxSigmas, MaxSigmas);
        return IntegrateAlongX(left, right, low, high, tilt);
    }

    /// <summary>Gauss-Legendre quadrature over a rectangle whose edges are given in units of the widths.</summary>
    private double IntegrateAlongX(double left, double right, double low, double high, double tilt)
    {
        var inverseScale = Math.Sqrt(1 + tilt * tilt + Skew * Skew);
        var panels = (int)Math.Ceiling((right - left) * inverseScale / PanelWidth);
        var width = (right - left) / Math.Max(panels, 1);
        var sum = 0.0;
        for (var panel = 0; panel < panels; panel++)
        {
            for (var i = 0; i < Nodes.Length; i++)
            {
                var x = left + width * (panel + Nodes[i]);
                var alongY = tilt == 0 ? 1 : ProbabilityBetween(low - tilt * x, high - tilt * x);
                var skewFactor = Skew == 0 ? 1 : 2 * ProbabilityAbove(-Skew * x);
                sum += Weights[i] * Math.Exp(-0.5 * x * x) * alongY * skewFactor;
            }
        }

        // Without a tilt, the integral over y is the same at every x, so it was left out of the sum.
        var commonAlongY = tilt == 0 ? ProbabilityBetween(low, high) : 1;
        return sum * width / Constants.Sqrt2Pi * commonAlongY;
    }

    /// <summary>1 - Φ(z).</summary>
    private static double ProbabilityAbove(double z) => 0.5 * SpecialFunctions.Erfc(z / Constants.Sqrt2);

    /// <summary>Φ(b) - Φ(a). It is computed from the nearer tail, so that small values keep their precision.</summary>
    private static double ProbabilityBetween(double a, double b) =>
        a + b > 0 ? ProbabilityAbove(a) - ProbabilityAbove(b) : ProbabilityAbove(-b) - ProbabilityAbove(-a);
}
