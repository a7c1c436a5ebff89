namespace Epsf.Joint;

/// <summary>
/// The shapes that most ePSFs are close to: elliptical Gaussians of many widths, with the first few
/// distortions of the main one, each averaged over a pixel. What they explain costs the free-form modes nothing.
/// </summary>
internal sealed class GaussianModes : IModeFamily
{
    private const double PixelVariance = 1.0 / 12, NarrowPixel = 0.8, LeastVariance = 0.04;

    private readonly KnotAxis alongY, alongX;
    private readonly SeparableTransform overPixel, overNarrowPixel;
    private readonly double[] scales;
    private readonly Grid[] modes;
    private readonly double largestVariance;
    private Matrix2 instrumental;

    public GaussianModes(KnotAxis alongY, KnotAxis alongX, Matrix2 shape, bool isChange)
    {
        (this.alongY, this.alongX) = (alongY, alongX);
        (overPixel, overNarrowPixel) = (new(alongY.BoxFilter(1), alongX.BoxFilter(1)), new(alongY.BoxFilter(NarrowPixel), alongX.BoxFilter(NarrowPixel)));
        largestVariance = 2 * shape.Trace;
        instrumental = (shape - Matrix2.Isotropic(PixelVariance)).WithEigenvalues(LeastVariance, largestVariance);
        var widest = Math.Pow(Math.Max(alongY.Reach, alongX.Reach), 2) / instrumental.Trace;
        scales = [0.5, .. Enumerable.Range(1, 30).Select(i => Math.Pow(2, i)).TakeWhile(scale => scale < Math.Max(widest, 3))];

        var (size, latitude) = isChange ? (0.1, 6) : (1, 0);
        PriorVariance free = PriorVariance.OfWidth(size, 0), ellipse = PriorVariance.OfWidth(0.1 * size, latitude), gaps = PriorVariance.OfWidth(0.1 * size, 4);
        PriorVariance halo = PriorVariance.OfWidth(0.1 * size, 9), third = PriorVariance.OfWidth(0.01 * size, 9), fourth = PriorVariance.OfWidth(0.01 * size, 9);
        PriorVariance[] byOrder = [free, ellipse, ellipse, third, fourth];
        PriorVariance[] priors = [.. byOrder.SelectMany((prior, order) => Enumerable.Repeat(prior, order + 1)), .. scales.Select(_ => halo), gaps];
        Modes = [.. priors.Select(prior => (prior, Vector256.Create(1.0, 0, 0, 0)))];
        modes = [.. priors.Select(_ => new Grid(alongY.Count, alongX.Count))];
        Tabulate();
    }

    public IReadOnlyList<(PriorVariance Prior, Quad Features)> Modes { get; }

    /// <summary>The main Gaussian, with unit flux.</summary>
    public Grid Main => modes[0];

    /// <summary>The modes that change its shape: all but its flux and its two shifts.</summary>
    public Grid[] Distortions => modes[3..];

    /// <summary>Changes the main Gaussian's covariance by the difference that it has from the ePSF's, under one window.</summary>
    public void Follow(Grid epsf)
    {
        var window = (instrumental + Matrix2.Isotropic(PixelVariance)).Inverse;
        var change = Unwindowed(epsf, window) - Unwindowed(Main, window);
        if (double.IsFinite(change.Trace))
        {
            instrumental = (instrumental + change).WithEigenvalues(LeastVariance, largestVariance);
            Tabulate();
        }
    }

    public void Project(Grid coefficients, Span<double> products, int worker)
    {
        for (var i = 0; i < modes.Length; i++)
        {
            products[i] = Simd.Dot(modes[i].Values, coefficients.Values);
        }
    }

    public void Add(ReadOnlySpan<double> amplitudes, Grid coefficients, int worker)
    {
        for (var i = 0; i < modes.Length; i++)
        {
            Simd.AddScaled(coefficients.Values, amplitudes[i], modes[i].Values);
        }
    }

    public void Add(int mode, Grid coefficients) => Simd.AddScaled(coefficients.Values, 1, modes[mode].Values);

    private static double Hermite(int order, double t) => order switch
    {
        0 => 1,
        1 => t,
        _ => (t * Hermite(order - 1, t) - Math.Sqrt(order - 1) * Hermite(order - 2, t)) / Math.Sqrt(order),
    };

    /// <summary>The covariance of the Gaussian that would have a spline's second moments under a window.</summary>
    private Matrix2 Unwindowed(Grid coefficients, Matrix2 inverseWindow)
    {
        var (sum, moments) = (0.0, default(Matrix2));
        for (var y = 0; y < alongY.Count; y++)
        {
            for (var x = 0; x < alongX.Count; x++)
            {
                var at = new Point(alongX.Sites[x], alongY.Sites[y]);
                var area = (alongY.Knots[y + KnotAxis.Taps] - alongY.Knots[y]) * (alongX.Knots[x + KnotAxis.Taps] - alongX.Knots[x]);
                var light = area * coefficients[y, x] * Math.Exp(-0.5 * at.Dot(inverseWindow * at));
                (sum, moments) = (sum + light, moments + light * Matrix2.Outer(at));
            }
        }

        return ((1 / sum * moments).Inverse - inverseWindow).WithEigenvalues(1 / largestVariance, 1 / LeastVariance).Inverse;
    }

    private void Tabulate()
    {
        // u and v are coordinates in which the main Gaussian is round, with unit variance.
        var (norm, widthX) = (1 / (Math.Tau * Math.Sqrt(instrumental.Determinant)), Math.Sqrt(instrumental.XX));
        var (tilt, widthV) = (instrumental.XY / instrumental.XX, Math.Sqrt(instrumental.Determinant / instrumental.XX));
        Span<double> hermiteU = stackalloc double[5], hermiteV = stackalloc double[5];
        for (var y = 0; y < alongY.Count; y++)
        {
            for (var x = 0; x < alongX.Count; x++)
            {
                double u = alongX.Nodes[x] / widthX, v = (alongY.Nodes[y] - tilt * alongX.Nodes[x]) / widthV, square = u * u + v * v;
                var (main, mode) = (norm * Gaussian(square), 0);
                for (var order = 0; order <= 4; order++)
                {
                    (hermiteU[order], hermiteV[order]) = (Hermite(order, u), Hermite(order, v));
                    for (var i = 0; i <= order; i++)
                    {
                        modes[mode++][y, x] = main * hermiteU[order - i] * hermiteV[i];
                    }
                }

                foreach (var scale in scales)
                {
                    modes[mode++][y, x] = norm / scale * Gaussian(square / scale);
                }
            }
        }

        // The last mode is what gaps between the pixels do to a Gaussian of the same total width.
        var wider = instrumental + Matrix2.Isotropic(PixelVariance * (1 - NarrowPixel * NarrowPixel));
        var inverse = wider.Inverse;
        var gaps = Grid.Tabulate(Main.Shape, (y, x) => new Point(alongX.Nodes[x], alongY.Nodes[y]) is var at ? Gaussian(at.Dot(inverse * at)) / (Math.Tau * Math.Sqrt(wider.Determinant)) : 0);
        overNarrowPixel.Apply(gaps, gaps);
        Array.ForEach(modes, mode => overPixel.Apply(mode, mode));
        Simd.Combine(modes[^1].Values, 1, gaps.Values, -1, Main.Values);

        // Far tails are cut, since arithmetic on numbers near underflow is slow.
        static double Gaussian(double square) => square < 100 ? Math.Exp(-square / 2) : 0;
    }
}
