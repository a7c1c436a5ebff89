namespace Epsf.Joint.Basis;

/// <summary>
/// The unknowns that all stars share, with their priors: the amplitudes of the modes of one component of the ePSF,
/// and then the <see cref="Offsets"/>. The modes are those of the Gaussians, the core and the wings, in that order.
/// </summary>
internal sealed class ModeSet
{
    // A change in the ePSF is expected to be about this fraction of the ePSF itself.
    private const double SizeOfChange = 0.1;

    private readonly GaussianModes gaussians;
    private readonly SeparableModes core;
    private readonly SeparableModes wings;
    private readonly IModeFamily[] families;
    private readonly ModePrior[] offsets;

    /// <param name="axes">The B-splines.</param>
    /// <param name="guess">The rough size of the ePSF and the stars.</param>
    /// <param name="frameSlots">The number of frames whose offsets are unknowns.</param>
    /// <param name="isChange">Whether the modes make up a change in the ePSF, and not the ePSF itself.</param>
    /// <param name="workers">The number of threads.</param>
    public ModeSet(SplineAxes axes, EpsfGuess guess, int frameSlots, bool isChange, int workers)
    {
        var size = isChange ? SizeOfChange : 1;
        gaussians = new GaussianModes(axes, guess.Covariance, size, isChange);
        core = CosineModes.Core(axes, guess.Covariance, size * guess.Peak, isChange, workers);
        wings = CosineModes.Wings(axes, guess.CoreFwhm, size * guess.Peak, isChange, workers);
        families = [gaussians, core, wings];
        offsets = Offsets.Priors(frameSlots, guess);
        Axes = axes;
    }

    public SplineAxes Axes { get; }

    /// <summary>The number of modes, which is also the index of the first offset.</summary>
    public int ModeCount => gaussians.Priors.Count + core.Priors.Count + wings.Priors.Count;

    /// <summary>The number of modes, from the first, that are made for pixels with no gaps between them.</summary>
    public int GaplessCount => gaussians.GaplessCount;

    public int OffsetCount => offsets.Length;

    /// <summary>The number of unknowns, padded to whole tiles of the matrix kernels.</summary>
    public int PaddedCount => CrossProducts.Padded(ModeCount + OffsetCount);

    /// <inheritdoc cref="GaussianModes.Main"/>
    public Grid MainGaussian => gaussians.Main;

    /// <inheritdoc cref="GaussianModes.ShapeChanges"/>
    public Grid[] ShapeChanges => gaussians.ShapeChanges;

    private IEnumerable<ModePrior> Priors => families.SelectMany(family => family.Priors).Concat(offsets);

    /// <summary>The prior σ of each unknown, and zero for the padding.</summary>
    public double[] Widths()
    {
        var widths = new double[PaddedCount];
        foreach (var (i, prior) in Priors.Index())
        {
            widths[i] = prior.Width;
        }

        return widths;
    }

    /// <summary>Raises the evidence, given the unknowns and the fraction of each that the data decide.</summary>
    public void UpdatePriors(double[] amplitudes, double[] freedoms)
    {
        var groups = Priors.Index().GroupBy(
            mode => mode.Item.Law,
            mode => new SolvedMode(mode.Item.Features, amplitudes[mode.Index], freedoms[mode.Index]));
        foreach (var group in groups)
        {
            group.Key.Update([.. group]);
        }
    }

    /// <inheritdoc cref="GaussianModes.MatchWidthTo"/>
    public void MatchWidthTo(Grid epsf) => gaussians.MatchWidthTo(epsf);

    /// <summary>
    /// Adds or removes cosines, given the fraction of each unknown that the data decided in the last solution.
    /// That solution then no longer matches the modes.
    /// </summary>
    public void AdaptOrders(double[] freedoms)
    {
        var firstOfCore = gaussians.Priors.Count;
        var firstOfWings = firstOfCore + core.Priors.Count;
        core.AdaptOrder(freedoms.AsSpan(firstOfCore));
        wings.AdaptOrder(freedoms.AsSpan(firstOfWings));
    }

    /// <inheritdoc cref="IModeFamily.Project"/>
    public void Project(Grid coefficients, Span<double> products, int worker)
    {
        foreach (var family in families)
        {
            family.Project(coefficients, products, worker);
            products = products[family.Priors.Count..];
        }
    }

    /// <summary>The coefficients of the sum of the modes, with some amplitudes.</summary>
    public Grid Sum(ReadOnlySpan<double> amplitudes, int worker = 0)
    {
        var coefficients = new Grid(Axes.Shape);
        foreach (var family in families)
        {
            family.Add(amplitudes, coefficients, worker);
            amplitudes = amplitudes[family.Priors.Count..];
        }

        return coefficients;
    }

    /// <summary>Writes the coefficients of one mode.</summary>
    public void Write(int mode, Grid coefficients)
    {
        coefficients.Values.Clear();
        var family = 0;
        while (mode >= families[family].Priors.Count)
        {
            mode -= families[family].Priors.Count;
            family++;
        }

        families[family].Write(mode, coefficients);
    }
}
