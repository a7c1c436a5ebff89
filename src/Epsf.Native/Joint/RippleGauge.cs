using Epsf.Smoothing;

namespace Epsf.Joint;

/// <summary>
/// Without dithers, the stars allow every centre to be moved by δ(phase), which adds δ ∂Ψ/∂x to the ePSF:
/// a ripple near one cycle per pixel. Optics pass little there, so this asks for the δ that leaves the least
/// power above it. The evidence alone can prefer a bias that makes the ePSF more nearly Gaussian.
/// </summary>
internal sealed class RippleGauge
{
    private const int Step = 6;
    private const double Reach = 4;

    // The σ of δ's amplitude is the first, in pixels, and the second times the amplitude of a ripple
    // with the power that no δ can remove.
    private const double LeastWidth = 0.001, WidthPerPower = 0.1;

    private readonly double[] ys, xs;
    private readonly Grid down, downSlopes, across, acrossSlopes;
    private readonly SeparableTransform lowPass;

    public RippleGauge(KnotAxis alongY, KnotAxis alongX)
    {
        (ys, xs) = (Offsets(alongY), Offsets(alongX));
        (down, downSlopes) = (alongY.At(ys), alongY.At(ys, slopes: true));
        (across, acrossSlopes) = (alongX.At(xs).Transposed(), alongX.At(xs, slopes: true).Transposed());
        lowPass = AliasFilter.Create(new(ys.Length, xs.Length), new(Step, Step), passband: null, isRefining: false);

        static double[] Offsets(KnotAxis axis) => (int)(Step * Math.Min(axis.Reach, Reach)) is var half ? [.. Enumerable.Range(-half, 2 * half + 1).Select(i => (double)i / Step)] : [];
    }

    /// <summary>One observation for the sine and the cosine along each axis: that none of that ripple is in the ePSF.</summary>
    public IEnumerable<Observation> Observations(Grid epsf)
    {
        Grid byX = down * epsf * acrossSlopes, byY = downSlopes * epsf * across, rest = HighPass(down * epsf * across);
        Grid[] ripples = [.. Enumerable.Range(0, 4).Select(i => HighPass(Grid.Tabulate(rest.Shape, (y, x) =>
            i < 2 ? byX[y, x] * double.CosPi(2 * xs[x] - 0.5 * i) : byY[y, x] * double.CosPi(2 * ys[y] - 0.5 * i))))];
        foreach (var ripple in ripples)
        {
            Simd.AddScaled(rest.Values, -Simd.Dot(ripple.Values, rest.Values) / Power(ripple), ripple.Values);
        }

        return ripples.Where(ripple => Power(ripple) > 0).Select(ripple => new Observation(
            down.Transposed() * HighPass(ripple) * across.Transposed(),
            0,
            Power(ripple) * double.Hypot(LeastWidth, WidthPerPower * Math.Sqrt(Power(rest) / Power(ripple)))));

        static double Power(Grid values) => Simd.Dot(values.Values, values.Values);
    }

    private Grid HighPass(Grid values)
    {
        var result = new Grid(values.Shape);
        lowPass.Apply(values, result);
        Simd.Combine(result.Values, 1, values.Values, -1, result.Values);
        return result;
    }
}
