namespace Epsf.Joint.Basis;

/// <summary>
/// The shapes that most ePSFs are close to, each averaged over a pixel. What they explain costs the cosines nothing.
/// </summary>
/// <remarks>
/// In order, the modes are: an elliptical Gaussian and its Gauss-Hermite functions up to fourth order; halos, which
/// are the same Gaussian at other widths; and the effect on it of gaps between the pixels.
/// </remarks>
internal sealed class GaussianModes : IModeFamily
{
    /// <summary>The variance that averaging over a pixel adds along each axis, in pixels².</summary>
    public const double PixelVariance = 1.0 / 12;

    // Orders 0 to 2 are the flux, the centre and the ellipse. Orders 3 and 4 add skew and kurtosis.
    private const int HighestOrder = 4;

    // The flux and the two shifts, which a star's own parameters can imitate.
    private const int FluxAndShiftModes = 3;

    // The sensitive width of a pixel in the last mode. The mode's amplitude scales the effect to the true width.
    private const double NarrowPixel = 0.8;

    // In pixels². The knots cannot follow a narrower Gaussian.
    private const double LeastVariance = 0.04;

    // The variance of the narrowest halo, over the main Gaussian's.
    private const double TipScale = 0.25;

    // In pixels². A narrower tip is left out, since without dithers it would imitate a pixel-phase error.
    private const double LeastTipVariance = 0.2;

    // A Gaussian is set to zero beyond this squared radius in σ, since arithmetic on numbers near underflow is slow.
    private const double LargestSquare = 100;

    // The usual amplitudes, as fractions of the flux: of the ellipse, the halos and the gaps; and of higher orders.
    private const double UsualAmplitude = 0.1;
    private const double UsualHighOrderAmplitude = 0.01;

    // How far the evidence may move each group's ln v. It can switch off a group that has a large spread.
    private const double OptionalLogSpread = 9;
    private const double GapsLogSpread = 4;
    private const double ChangeOfEllipseLogSpread = 6;

    private readonly SplineAxes axes;
    private readonly SeparableTransform overPixel;
    private readonly SeparableTransform overNarrowPixel;
    private readonly double[] haloScales;
    private readonly Grid[] modes;
    private readonly double largestVariance;

    // The covariance of the main Gaussian before it is averaged over a pixel.
    private Matrix2 instrumental;

    /// <param name="axes">The B-splines.</param>
    /// <param name="covariance">That of the Gaussian that is most like the ePSF.</param>
    /// <param name="size">The expected size of the modes' sum, as a fraction of the ePSF.</param>
    /// <param name="isChange">Whether that sum is a change in the ePSF, which may leave its ellipse alone.</param>
    public GaussianModes(SplineAxes axes, Matrix2 covariance, double size, bool isChange)
    {
        this.axes = axes;
        overPixel = new(axes.Y.BoxFilter(1), axes.X.BoxFilter(1));
        overNarrowPixel = new(axes.Y.BoxFilter(NarrowPixel), axes.X.BoxFilter(NarrowPixel));
        largestVariance = 2 * covariance.Trace;
        instrumental = (covariance - Matrix2.Isotropic(PixelVariance)).WithEigenvalues(LeastVariance, largestVariance);
        haloScales = HaloScales(Math.Max(axes.Y.Reach, axes.X.Reach), instrumental);
        Priors = MakePriors(haloScales, size, isChange);
        modes = [.. Priors.Select(_ => new Grid(axes.Shape))];
        Tabulate();
    }

    public IReadOnlyList<ModePrior> Priors { get; }

    /// <summary>The number of modes, from the first, that are made for pixels with no gaps between them.</summary>
    public int GaplessCount => modes.Length - 1;

    /// <summary>The main Gaussian, with unit flux.</summary>
    public Grid Main => modes[0];

    /// <summary>The modes that change the main Gaussian's shape: all but its flux and its two shifts.</summary>
    public Grid[] ShapeChanges => modes[FluxAndShiftModes..];

    /// <summary>Moves the main Gaussian's covariance to the ePSF's, as both are measured under one window.</summary>
    public void MatchWidthTo(Grid epsf)
    {
        var inverseWindow = (instrumental + Matrix2.Isotropic(PixelVariance)).Inverse;
        var change = MeasureCovariance(epsf, inverseWindow) - MeasureCovariance(Main, inverseWindow);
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

    public void Write(int mode, Grid coefficients) => Simd.AddScaled(coefficients.Values, 1, modes[mode].Values);

    /// <summary>
    /// The halos' variances over the main Gaussian's: 1/2, 2, and on by doubling to fill the axes. Before those comes
    /// 1/4, for the pointed top of a seeing profile, if the ePSF is well sampled.
    /// </summary>
    private static double[] HaloScales(double reach, Matrix2 instrumental)
    {
        const int MostDoublings = 30;
        var widest = Math.Max(Math.Pow(reach, 2) / instrumental.Trace, 3);
        var doublings = Enumerable.Range(1, MostDoublings).Select(i => Math.Pow(2, i));
        double[] narrow = instrumental.Eigenvalues.Least * TipScale > LeastTipVariance ? [TipScale, 0.5] : [0.5];
        return [.. narrow, .. doublings.TakeWhile(scale => scale < widest)];
    }

    private static ModePrior[] MakePriors(double[] haloScales, double size, bool isChange)
    {
        var flux = PriorVariance.OfWidth(size, logSpread: 0);
        var shiftAndEllipse = PriorVariance.OfWidth(UsualAmplitude * size, isChange ? ChangeOfEllipseLogSpread : 0);
        var third = PriorVariance.OfWidth(UsualHighOrderAmplitude * size, OptionalLogSpread);
        var fourth = PriorVariance.OfWidth(UsualHighOrderAmplitude * size, OptionalLogSpread);
        var halo = PriorVariance.OfWidth(UsualAmplitude * size, OptionalLogSpread);
        var tip = PriorVariance.OfWidth(UsualHighOrderAmplitude * size, OptionalLogSpread);
        var gaps = PriorVariance.OfWidth(UsualAmplitude * size, GapsLogSpread);

        // Order n has n + 1 Gauss-Hermite functions.
        PriorVariance[] byOrder = [flux, shiftAndEllipse, shiftAndEllipse, third, fourth];
        PriorVariance[] laws =
        [
            .. byOrder.SelectMany((law, order) => Enumerable.Repeat(law, order + 1)),
            .. haloScales.Select(scale => scale == TipScale ? tip : halo),
            gaps,
        ];
        return Array.ConvertAll(laws, ModePrior.Uniform);
    }

    /// <summary>The Hermite polynomials that are orthonormal under a unit Gaussian.</summary>
    private static double Hermite(int order, double t) => order switch
    {
        0 => 1,
        1 => t,
        _ => (t * Hermite(order - 1, t) - Math.Sqrt(order - 1) * Hermite(order - 2, t)) / Math.Sqrt(order),
    };

    private static double Gaussian(double square) => square < LargestSquare ? Math.Exp(-square / 2) : 0;

    /// <summary>The covariance of the Gaussian that would have a spline's second moments under a window.</summary>
    private Matrix2 MeasureCovariance(Grid coefficients, Matrix2 inverseWindow)
    {
        var sum = 0.0;
        var moments = default(Matrix2);
        for (var y = 0; y < axes.Y.Count; y++)
        {
            var height = axes.Y.Knots[y + KnotAxis.Taps] - axes.Y.Knots[y];
            for (var x = 0; x < axes.X.Count; x++)
            {
                // A B-spline's integral is in proportion to the area that it covers.
                var width = axes.X.Knots[x + KnotAxis.Taps] - axes.X.Knots[x];
                var site = axes.Site(y, x);
                var light = height * width * coefficients[y, x] * Math.Exp(-0.5 * site.Dot(inverseWindow * site));
                sum += light;
                moments += light * Matrix2.Outer(site);
            }
        }

        // The inverse covariance of a Gaussian under a window is the sum of the two inverses.
        var inverse = (1 / sum * moments).Inverse - inverseWindow;
        return inverse.WithEigenvalues(1 / largestVariance, 1 / LeastVariance).Inverse;
    }

    private void Tabulate()
    {
        WriteValuesAtNodes();
        foreach (var mode in modes.AsSpan(0, GaplessCount))
        {
            overPixel.Apply(mode, mode);
        }

        Simd.Combine(modes[^1].Values, 1, SeenThroughGaps().Values, -1, Main.Values);
    }

    /// <summary>Fills the Gauss-Hermite functions and the halos with their values before any averaging.</summary>
    private void WriteValuesAtNodes()
    {
        // u and v are coordinates in which the main Gaussian is round, with unit variance.
        var peak = 1 / (Math.Tau * Math.Sqrt(instrumental.Determinant));
        var widthU = Math.Sqrt(instrumental.XX);
        var widthV = Math.Sqrt(instrumental.Determinant / instrumental.XX);
        var tilt = instrumental.XY / instrumental.XX;
        Span<double> hermiteU = stackalloc double[HighestOrder + 1];
        Span<double> hermiteV = stackalloc double[HighestOrder + 1];
        for (var y = 0; y < axes.Y.Count; y++)
        {
            for (var x = 0; x < axes.X.Count; x++)
            {
                var node = axes.Node(y, x);
                var u = node.X / widthU;
                var v = (node.Y - tilt * node.X) / widthV;
                var square = u * u + v * v;
                var main = peak * Gaussian(square);
                var mode = 0;
                for (var order = 0; order <= HighestOrder; order++)
                {
                    hermiteU[order] = Hermite(order, u);
                    hermiteV[order] = Hermite(order, v);
                    for (var i = 0; i <= order; i++)
                    {
                        modes[mode++][y, x] = main * hermiteU[order - i] * hermiteV[i];
                    }
                }

                foreach (var scale in haloScales)
                {
                    modes[mode++][y, x] = peak / scale * Gaussian(square / scale);
                }
            }
        }
    }

    /// <summary>The ePSF that has the main one's total width, but narrower pixels and a wider Gaussian.</summary>
    private Grid SeenThroughGaps()
    {
        var wider = instrumental + Matrix2.Isotropic(PixelVariance * (1 - NarrowPixel * NarrowPixel));
        var inverse = wider.Inverse;
        var area = Math.Tau * Math.Sqrt(wider.Determinant);
        var epsf = Grid.Tabulate(axes.Shape, (y, x) =>
        {
            var node = axes.Node(y, x);
            return Gaussian(node.Dot(inverse * node)) / area;
        });
        overNarrowPixel.Apply(epsf, epsf);
        return epsf;
    }
}
