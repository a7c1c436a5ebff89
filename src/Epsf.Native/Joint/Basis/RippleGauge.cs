using Epsf.Smoothing;

namespace Epsf.Joint.Basis;

/// <summary>
/// Without dithers, the stars allow every centre to be moved by δ(phase), which adds δ ∂Ψ/∂x to the ePSF:
/// a ripple near one cycle per pixel. Optics pass little there, so this asks for the δ that leaves the least
/// power above it. The evidence alone can prefer a bias that makes the ePSF more nearly Gaussian.
/// </summary>
internal sealed class RippleGauge
{
    // The ePSF is examined at this many points per pixel, which resolves a ripple and its sidebands.
    private const int Oversampling = 6;

    // It is examined out to this many pixels. Beyond, its slope is too small to carry a ripple.
    private const double Reach = 4;

    // The σ of δ's amplitude is at least this, in pixels.
    private const double LeastWidth = 0.001;

    // An ePSF with real fine detail says less about δ. So σ also includes this fraction of the amplitude that a
    // ripple would need to match the power that no δ can remove.
    private const double WidthPerAmplitude = 0.1;

    private readonly double[] ys;
    private readonly double[] xs;
    private readonly Grid valuesY;
    private readonly Grid slopesY;
    private readonly Grid valuesX;
    private readonly Grid slopesX;
    private readonly SeparableTransform lowPass;

    public RippleGauge(SplineAxes axes)
    {
        ys = Points(axes.Y);
        xs = Points(axes.X);
        valuesY = axes.Y.At(ys);
        slopesY = axes.Y.At(ys, slopes: true);
        valuesX = axes.X.At(xs).Transposed();
        slopesX = axes.X.At(xs, slopes: true).Transposed();
        lowPass = AliasFilter.Create(
            new Shape(ys.Length, xs.Length), new Shape(Oversampling, Oversampling), passband: null, isRefining: false);
    }

    /// <summary>For the sine and the cosine along each axis, a constraint that the ePSF has no such ripple.</summary>
    public IEnumerable<Constraint> Constraints(Grid epsf)
    {
        var ripples = Ripples(epsf);
        var unexplained = HighPass(valuesY * epsf * valuesX);
        foreach (var ripple in ripples)
        {
            var amplitude = Simd.Dot(ripple.Values, unexplained.Values) / Power(ripple);
            Simd.AddScaled(unexplained.Values, -amplitude, ripple.Values);
        }

        foreach (var ripple in ripples.Where(ripple => Power(ripple) > 0))
        {
            // Applied to an ePSF, this function gives the ripple's amplitude in it, times the ripple's power.
            var function = valuesY.Transposed() * HighPass(ripple) * valuesX.Transposed();
            var matchingAmplitude = Math.Sqrt(Power(unexplained) / Power(ripple));
            var width = double.Hypot(LeastWidth, WidthPerAmplitude * matchingAmplitude);
            yield return new Constraint(function, 0, Power(ripple) * width);
        }
    }

    private static double[] Points(KnotAxis axis)
    {
        var half = (int)(Oversampling * Math.Min(axis.Reach, Reach));
        return SplineAxes.TableOffsets(2 * half + 1, Oversampling);
    }

    private static double Power(Grid values) => Simd.Dot(values.Values, values.Values);

    /// <summary>The fine part of δ ∂Ψ/∂x for δ = cos 2πx and δ = sin 2πx, and then the like along y.</summary>
    private Grid[] Ripples(Grid epsf)
    {
        var byX = valuesY * epsf * slopesX;
        var byY = slopesY * epsf * valuesX;
        return [AlongX(0), AlongX(0.5), AlongY(1), AlongY(1.5)];

        Grid AlongX(double lag) => Fine((y, x) => byX[y, x] * double.CosPi(2 * xs[x] - lag));

        Grid AlongY(double lag) => Fine((y, x) => byY[y, x] * double.CosPi(2 * ys[y] - lag));

        Grid Fine(Func<int, int, double> ripple) => HighPass(Grid.Tabulate(byX.Shape, ripple));
    }

    private Grid HighPass(Grid values)
    {
        var result = new Grid(values.Shape);
        lowPass.Apply(values, result);
        Simd.Combine(result.Values, 1, values.Values, -1, result.Values);
        return result;
    }
}
