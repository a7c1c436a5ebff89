namespace Epsf.Joint;

/// <summary>A linear function of the spline's coefficients, the value that it should have, and the σ of that.</summary>
/// <param name="Function">The function.</param>
/// <param name="Value">Its value.</param>
/// <param name="Width">Its σ.</param>
/// <param name="IsAboutGaps">Whether modes made with flush pixels satisfy it by construction, however the grid's edge cuts them.</param>
internal readonly record struct Observation(Grid Function, double Value, double Width, bool IsAboutGaps = false);

/// <summary>What the stars alone leave undecided, as pseudo-observations of linear functions of the ePSF.</summary>
/// <remarks>
/// Three hold the flux scale and the centre: the sum and the first moments under a Gaussian window. The
/// moments are asked to take the values that would put photutils' centre of symmetry at the origin.
/// Without dithers, the stars also allow any change of flux with pixel phase. Flush pixels lose no light,
/// which makes the ePSF's transform vanish at whole cycles per pixel, and the rest ask for that: firmly
/// without dithers, and with them only as far as the links do not show otherwise. The same
/// is asked, far more weakly, of the centre of mass.
/// </remarks>
internal sealed class Gauge
{
    private const double Firm = 1e-5, Flush = 1e-4, TaperPixels = 1.5;

    // With dithers, the σ of the transform at one cycle per pixel is the first of these, plus the second
    // times the instrumental PSF's transform there. A fill factor of 0.94 would give the second.
    private const double LeastUnevenness = 6e-4, PixelUnevenness = 0.03;

    // The σ, in pixels, of half the amplitude by which a centre of mass errs with phase. It matters only with few stars.
    private const double CentroidBias = 0.01;

    private readonly Observation scale, total;
    private readonly (Grid Moment, Grid ByX, Grid ByY)[] moments;
    private readonly List<Observation> soft = [];
    private readonly RippleGauge? ripples;
    private readonly bool isDithered;

    public Gauge(KnotAxis alongY, KnotAxis alongX, Matrix2 shape, Grid first, bool isDithered)
    {
        (this.isDithered, ripples) = (isDithered, isDithered ? null : new(alongY, alongX));
        double[] sumY = Windowed(alongY, shape.YY, 0), sumX = Windowed(alongX, shape.XX, 0);
        var sum = Outer(sumY, sumX);
        scale = new(sum, Simd.Dot(sum.Values, first.Values), Firm);
        total = new(Outer(alongY.Integrals(_ => 1, -alongY.Reach, alongY.Reach), alongX.Integrals(_ => 1, -alongX.Reach, alongX.Reach)), 0, Firm);
        double[] firstY = Windowed(alongY, shape.YY, 1), firstX = Windowed(alongX, shape.XX, 1);
        moments =
        [
            (Outer(sumY, firstX), Outer(sumY, Shifted(alongX, shape.XX, 1)), Outer(Shifted(alongY, shape.YY, 0), firstX)),
            (Outer(firstY, sumX), Outer(firstY, Shifted(alongX, shape.XX, 0)), Outer(Shifted(alongY, shape.YY, 1), sumX)),
        ];

        var transform = Math.Exp(-2 * Math.PI * Math.PI * Math.Max(shape.Eigenvalues.Least - 1.0 / 12, 0));
        var width = isDithered ? LeastUnevenness + PixelUnevenness * transform : Flush;
        double[][] wavesY = Waves(alongY, 0), wavesX = Waves(alongX, 0), momentsY = Waves(alongY, 1), momentsX = Waves(alongX, 1);
        for (var i = 1; i < wavesY.Length * wavesX.Length; i++)
        {
            var (y, x) = Math.DivRem(i, wavesX.Length);
            soft.Add(new(Outer(wavesY[y], wavesX[x]), 0, width / Math.Pow(double.Hypot((y + 1) / 2, (x + 1) / 2), 3), IsAboutGaps: true));
        }

        for (var i = 1; i < wavesY.Length; i++)
        {
            var bias = CentroidBias / Math.Pow((i + 1) / 2, 3);
            soft.AddRange(new(Outer(wavesY[0], momentsX[i]), 0, bias), new(Outer(momentsY[i], wavesX[0]), 0, bias));
        }
    }

    /// <summary>The observations, given the current ePSF and its centre, or null to hold the moments at zero. With dithers, a soft one's σ grows to fit that ePSF.</summary>
    public Observation[] Observations(Grid epsf, Point? center)
    {
        return
        [
            scale,
            .. moments.Select(m => new Observation(m.Moment, center is { } at ? Of(m.Moment) - at.X * Of(m.ByX) - at.Y * Of(m.ByY) : 0, Firm)),
            .. soft.Select(rule => isDithered ? rule with { Width = double.Hypot(rule.Width, Of(rule.Function)) } : rule),
            .. ripples?.Observations(epsf) ?? [],
        ];

        double Of(Grid function) => Simd.Dot(function.Values, epsf.Values);
    }

    /// <summary>The same for a change in the ePSF. It must leave the total light and the centre alone, so that they mean the same for every star.</summary>
    public Observation[] OfChange(Observation[] observations) => [total, .. observations.Skip(1).Select(rule => rule with { Value = 0 })];

    private static Grid Outer(double[] alongY, double[] alongX) => Grid.Tabulate(new(alongY.Length, alongX.Length), (y, x) => alongY[y] * alongX[x]);

    private static double[] Windowed(KnotAxis axis, double variance, int power) =>
        axis.Integrals(x => Math.Pow(x / Math.Sqrt(variance), power) * Math.Exp(-x * x / (4 * variance)), -axis.Reach, axis.Reach);

    /// <summary>How fast that sum or first moment changes as the ePSF is shifted.</summary>
    private static double[] Shifted(KnotAxis axis, double variance, int power)
    {
        var rates = Windowed(axis, variance, power + 1);
        Simd.Combine(rates, -0.5 / Math.Sqrt(variance), rates, power / Math.Sqrt(variance), Windowed(axis, variance, 0));
        return rates;
    }

    /// <summary>
    /// The constant, and then the sine and cosine with one and with two cycles per pixel, times a power of x. The taper
    /// keeps the cut at the grid's edge from looking like structure.
    /// </summary>
    private static double[][] Waves(KnotAxis axis, int power)
    {
        return [.. Enumerable.Range(0, 5).Select(i => axis.Integrals(x => Math.Pow(x, power) * Taper(x) * double.CosPi(2 * ((i + 1) / 2) * x - i % 2 * 0.5), -axis.Reach, axis.Reach, step: 0.3))];

        double Taper(double x) => Math.Pow(double.SinPi(Math.Min((axis.Reach - Math.Abs(x)) / Math.Min(TaperPixels, axis.Reach), 1) / 2), 2);
    }
}
