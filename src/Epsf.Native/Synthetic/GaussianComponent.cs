using MathNet.Numerics;
using MathNet.Numerics.Integration;

namespace Epsf.Synthetic;

/// <summary>One Gaussian of an instrumental PSF, as in Godden and Blundell's appendix A. Lengths are in pixels.</summary>
/// <param name="SigmaX">The standard deviation along its first axis.</param>
/// <param name="SigmaY">The standard deviation along its second.</param>
/// <param name="Degrees">The angle from x to its first axis, anticlockwise.</param>
/// <param name="Skew">η of a further factor 2 Φ(η x / σₓ), where σₓ is the width along x. A positive one gives a tail toward +x.</param>
/// <param name="Offset">Its place relative to the star's centre.</param>
/// <param name="Amplitude">Its share of the flux, relative to the other components'.</param>
public sealed record GaussianComponent(double SigmaX, double SigmaY, double Degrees = 0, double Skew = 0, Point Offset = default, double Amplitude = 1)
{
    // Beyond this many σ lies less than 1e-17 of the flux.
    private const double Reach = 8.5;

    // A panel this many of the integrand's shortest lengths wide is integrated to 1e-13.
    private const double PanelWidth = 3;
    private const double MostElongation = 1000;

    private static readonly GaussLegendreRule Rule = new(0, 1, 12);
    private static readonly double[] Nodes = Rule.Abscissas, Weights = Rule.Weights;

    internal void Check()
    {
        var isFinite = double.IsFinite(SigmaX + SigmaY + Degrees + Amplitude) && Offset.IsFinite;
        if (!(isFinite && SigmaX > 0 && SigmaY > 0 && Math.Max(Math.Max(SigmaX / SigmaY, SigmaY / SigmaX), Math.Abs(Skew)) <= MostElongation))
        {
            throw BadInput.Error(
                $"A Gaussian needs finite parameters, positive widths, and an axis ratio and skew of at most {MostElongation}. "
                + $"This one has widths {SigmaX} and {SigmaY}, and skew {Skew}.");
        }
    }

    /// <summary>
    /// The integral over a square. At each x the Gaussian in y has a mean that is linear in x and a
    /// fixed width, so that integral is a difference of Φ, and at most the one over x is numerical.
    /// </summary>
    internal double OverSquare(Point center, double halfSide)
    {
        var (sin, cos) = double.SinCosPi(Degrees / 180);
        var (dx, dy) = center - Offset;
        var widthX = double.Hypot(SigmaX * cos, SigmaY * sin);
        var widthY = SigmaX * SigmaY / widthX;
        var tilt = (SigmaX * SigmaX - SigmaY * SigmaY) * sin * cos / (widthX * widthY);

        // From here on x is in units of widthX, and y of widthY.
        double left = (dx - halfSide) / widthX, right = (dx + halfSide) / widthX, low = (dy - halfSide) / widthY, high = (dy + halfSide) / widthY;
        if (tilt == 0 && Skew == 0)
        {
            return Between(left, right) * Between(low, high);
        }

        (left, right) = (Math.Clamp(left, -Reach, Reach), Math.Clamp(right, -Reach, Reach));
        var panels = (int)Math.Ceiling((right - left) * Math.Sqrt(1 + tilt * tilt + Skew * Skew) / PanelWidth);
        var (width, sum) = ((right - left) / Math.Max(panels, 1), 0.0);
        for (var panel = 0; panel < panels; panel++)
        {
            for (var i = 0; i < Nodes.Length; i++)
            {
                var x = left + width * (panel + Nodes[i]);
                var across = tilt == 0 ? 1 : Between(low - tilt * x, high - tilt * x);
                sum += Weights[i] * Math.Exp(-0.5 * x * x) * across * (Skew == 0 ? 1 : 2 * Above(-Skew * x));
            }
        }

        return sum * width / Constants.Sqrt2Pi * (tilt == 0 ? Between(low, high) : 1);
    }

    private static double Above(double z) => 0.5 * SpecialFunctions.Erfc(z / Constants.Sqrt2);

    /// <summary>Φ(b) - Φ(a), from the nearer tail so that the wings keep their digits.</summary>
    private static double Between(double a, double b) => a + b > 0 ? Above(a) - Above(b) : Above(-b) - Above(-a);
}
