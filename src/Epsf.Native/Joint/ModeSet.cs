namespace Epsf.Joint;

/// <summary>All the unknowns that the stars share: the amplitudes of the ePSF's modes, and then the offsets.</summary>
internal sealed class ModeSet
{
    private readonly GaussianModes gaussians;
    private readonly SeparableModes core, wings;
    private readonly IModeFamily[] families;
    private readonly PriorVariance[] offsets;

    /// <param name="alongY">The knots along y.</param>
    /// <param name="alongX">The knots along x.</param>
    /// <param name="shape">The covariance of the Gaussian that is most like the ePSF.</param>
    /// <param name="fwhm">The width of its peak, beyond which the wings begin.</param>
    /// <param name="flux">A typical star's flux.</param>
    /// <param name="frames">The number of frames whose offsets are unknowns.</param>
    /// <param name="isChange">Whether the modes are to make a change in the ePSF, which is smaller than the ePSF itself.</param>
    /// <param name="workers">The number of threads.</param>
    public ModeSet(KnotAxis alongY, KnotAxis alongX, Matrix2 shape, double fwhm, double flux, int frames, bool isChange, int workers)
    {
        var peak = 1 / (Math.Tau * Math.Sqrt(shape.Determinant));
        var size = isChange ? 0.1 * peak : peak;
        gaussians = new(alongY, alongX, shape, isChange);
        core = FreeForm.Core(alongY, alongX, shape, size, isChange, workers);
        wings = FreeForm.Wings(alongY, alongX, fwhm, size, isChange, workers);
        families = [gaussians, core, wings];
        PriorVariance sky = PriorVariance.OfWidth(1e-3 * peak * flux, 6), scale = PriorVariance.OfWidth(0.1, 8), shift = PriorVariance.OfWidth(0.1, 8);
        offsets = [sky, .. Enumerable.Range(0, 3 * frames).Select(i => i % 3 == 0 ? scale : shift)];
        Shape = new(alongY.Count, alongX.Count);
    }

    /// <summary>The shape of a grid of coefficients.</summary>
    public Shape Shape { get; }

    /// <summary>The number of the ePSF's modes, which is also the index of the sky.</summary>
    public int Count => gaussians.Modes.Count + core.Modes.Count + wings.Modes.Count;

    /// <summary>The number of modes, from the first, that are made with flush pixels.</summary>
    public int FlushCount => gaussians.Modes.Count - 1;

    public int Offsets => offsets.Length;

    /// <summary>The number of unknowns, with padding.</summary>
    public int Size => CrossProducts.Padded(Count + Offsets);

    public Grid Gaussian => gaussians.Main;

    /// <inheritdoc cref="GaussianModes.Distortions"/>
    public Grid[] Distortions => gaussians.Distortions;

    private IEnumerable<(PriorVariance Prior, Quad Features)> Priors => families.SelectMany(family => family.Modes).Concat(offsets.Select(prior => (prior, Vector256.Create(1.0, 0, 0, 0))));

    /// <summary>The prior σ of each unknown, and zero for the padding.</summary>
    public double[] Widths() => [.. Priors.Select(mode => mode.Prior.Width(mode.Features)), .. new double[Size - Count - Offsets]];

    /// <summary>Raises the evidence, given the unknowns and the fraction of each that the data decide.</summary>
    public void UpdatePriors(double[] amplitudes, double[] freedoms)
    {
        foreach (var family in Priors.Select((mode, i) => (mode.Prior, Fit: (mode.Features, amplitudes[i], freedoms[i]))).GroupBy(mode => mode.Prior, mode => mode.Fit))
        {
            family.Key.Update([.. family]);
        }
    }

    /// <inheritdoc cref="GaussianModes.Follow"/>
    public void Follow(Grid epsf) => gaussians.Follow(epsf);

    /// <summary>Suits the free-form modes to the last solution, which then no longer matches them.</summary>
    public void Adapt(double[] freedoms)
    {
        var (first, second) = (gaussians.Modes.Count, gaussians.Modes.Count + core.Modes.Count);
        core.Adapt(freedoms.AsSpan(first));
        wings.Adapt(freedoms.AsSpan(second));
    }

    /// <summary>Writes the product of some coefficients with each mode's.</summary>
    public void Project(Grid coefficients, Span<double> products, int worker)
    {
        foreach (var family in families)
        {
            family.Project(coefficients, products, worker);
            products = products[family.Modes.Count..];
        }
    }

    /// <summary>The coefficients of a sum of modes.</summary>
    public Grid Sum(ReadOnlySpan<double> amplitudes, int worker = 0)
    {
        var coefficients = new Grid(Shape);
        foreach (var family in families)
        {
            family.Add(amplitudes, coefficients, worker);
            amplitudes = amplitudes[family.Modes.Count..];
        }

        return coefficients;
    }

    /// <summary>Writes the coefficients of one mode.</summary>
    public void Write(int mode, Grid coefficients)
    {
        coefficients.Values.Clear();
        var family = 0;
        for (; mode >= families[family].Modes.Count; family++)
        {
            mode -= families[family].Modes.Count;
        }

        families[family].Add(mode, coefficients);
    }
}
