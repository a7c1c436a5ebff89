using Epsf.Joint.Basis;

namespace Epsf.Joint.Detail;

/// <summary>
/// The prior of the detail's coefficients c = S Φ a. The diagonal S is the size of the noise at each place, so that
/// all the waves Φ are measured about equally well. Each amplitude a has a variance of its own, which is the power
/// that the data show around that wave, beyond their noise. For most waves it is zero.
/// </summary>
/// <remarks>
/// The noise is the stated one, or the difference between two halves of the stars if that is larger. So a faint
/// neighbour of one star is not taken for detail, and nor is a pattern that too few pixel phases leave in doubt.
/// </remarks>
internal sealed class DetailPrior
{
    // A wave is left out if the power over a wide area around it is under this multiple of the noise's. Noise alone
    // gives 1 ± 0.2.
    private const double LeastPower = 1.7;

    // From there its variance fades in, over this much more power.
    private const double FadeInPower = 0.8;

    // In pixels. The weights are averaged over about this distance, which removes their pattern of pixel phases.
    private const double SmoothingLength = 0.5;

    // That average gives this weight to all far places, so that it is defined where every star is masked.
    private const double FarWeight = 1e-12;

    // A wave at an edge, or under a mask, counts as having at least this fraction of the usual information. Its
    // variance would otherwise have no limit.
    private const double LeastCoverage = 0.1;

    // Waves with less than this fraction of it are much alike, so noise often raises them all together. Their power
    // counts for less, in proportion.
    private const double FullCoverage = 0.8;

    private readonly PatchWaves waves;

    /// <param name="axes">The detail's B-splines.</param>
    /// <param name="waves">Its waves.</param>
    /// <param name="halves">The residuals of each half of the stars.</param>
    /// <param name="current">The detail that those residuals are from.</param>
    public DetailPrior(SplineAxes axes, PatchWaves waves, ResidualSums[] halves, Grid current)
    {
        this.waves = waves;
        Scale = NoiseScale(axes, halves);
        Amplitudes = waves.Analyze(Grid.Tabulate(axes.Shape, (y, x) => current[y, x] / Scale[y, x]));
        var first = Measure(halves[0]);
        var second = Measure(halves[1]);
        Information = Sum(first.Information, second.Information);

        var (signal, difference) = Powers(first, second);
        var near = PatchWaves.Smooth(signal);
        var wide = PatchWaves.Smooth(near);
        var noise = PatchWaves.Smooth(PatchWaves.Smooth(difference));
        Variances = new Grid(signal.Shape);
        for (var x = 0; x < signal.Rows; x++)
        {
            for (var y = 0; y < signal.Columns; y++)
            {
                var noisePower = Math.Max(noise[x, y], 1);
                var coverage = Information[x, y] / PatchWaves.Transfer(x, y);
                var clearPower = Math.Min(coverage / FullCoverage, 1) * wide[x, y] / noisePower;
                var share = Math.Clamp((clearPower - LeastPower) / FadeInPower, 0, 1);
                var excess = share * Math.Max(near[x, y] - noisePower, 0) / noisePower;
                var information = Math.Max(coverage, LeastCoverage) * PatchWaves.Transfer(x, y);
                Variances[x, y] = excess / information;
                ExpectedGain += excess * excess / (1 + excess) / PatchWaves.Redundancy;
            }
        }
    }

    /// <summary>S.</summary>
    public Grid Scale { get; }

    /// <summary>Amplitudes that make the current detail.</summary>
    public Grid Amplitudes { get; }

    /// <summary>The information that the pixels hold on each wave, if it had a unit norm.</summary>
    public Grid Information { get; }

    /// <summary>The prior variance of each amplitude.</summary>
    public Grid Variances { get; }

    /// <summary>About how far the whole detail would lower χ², beyond the noise that it would follow.</summary>
    public double ExpectedGain { get; }

    /// <summary>About the posterior variance of the detail's value, at the site of each B-spline.</summary>
    public Grid ErrorVariance()
    {
        var ofWaves = Grid.Tabulate(Variances.Shape, (x, y) =>
            PatchWaves.Transfer(x, y) * Variances[x, y] / (1 + Variances[x, y] * Information[x, y]));
        var variance = waves.VarianceOfSum(ofWaves);
        Simd.Multiply(variance.Values, Scale.Values);
        Simd.Multiply(variance.Values, Scale.Values);
        return variance;
    }

    private static Grid Sum(Grid a, Grid b)
    {
        var sum = a.Clone();
        Simd.AddScaled(sum.Values, 1, b.Values);
        return sum;
    }

    /// <summary>1 / √(Σ B w), as that sum would be if the pixels fell evenly and none were masked.</summary>
    private static Grid NoiseScale(SplineAxes axes, ResidualSums[] halves)
    {
        var alongY = Smoother(axes.Y);
        var alongX = Smoother(axes.X);
        var coverage = Sum(halves[0].Coverage, halves[1].Coverage);
        var weight = Sum(halves[0].Weight, halves[1].Weight);

        // The mean is geometric. A bright star's weights rise so steeply from its core that they would swamp any other.
        var logWeights = Grid.Tabulate(axes.Shape, (y, x) =>
            weight[y, x] > 0 ? coverage[y, x] * Math.Log(weight[y, x] / coverage[y, x]) : 0);
        var smoothLogWeights = alongY * logWeights * alongX;
        var smoothCoverage = alongY * coverage * alongX;
        var samplesPerPixel = coverage.Values.ToArray().Sum() / axes.LargestCutout.Area;
        return Grid.Tabulate(axes.Shape, (y, x) =>
        {
            var samples = samplesPerPixel * axes.Y.WidthOf(y) * axes.X.WidthOf(x);
            return 1 / Math.Sqrt(samples * Math.Exp(smoothLogWeights[y, x] / smoothCoverage[y, x]));
        });
    }

    private static Grid Smoother(KnotAxis axis) => Grid.Tabulate(new Shape(axis.Count, axis.Count), (i, j) =>
        FarWeight + Math.Exp(-Math.Abs(axis.Sites[i] - axis.Sites[j]) / SmoothingLength));

    private Scores Measure(ResidualSums sums)
    {
        var residual = sums.Residual;
        var weight = sums.Weight;
        Simd.Multiply(residual.Values, Scale.Values);
        Simd.Multiply(weight.Values, Scale.Values);
        Simd.Multiply(weight.Values, Scale.Values);
        return new Scores(waves.Analyze(residual), PatchWaves.TimesTransfer(waves.MeanUnderEach(weight)));
    }

    /// <summary>
    /// The square of each amplitude as the data alone give it, and of the difference between the halves. Both are in
    /// units of their variance from the stated noise.
    /// </summary>
    private (Grid Signal, Grid Difference) Powers(Scores first, Scores second)
    {
        var signal = new Grid(Information.Shape);
        var difference = new Grid(Information.Shape);
        for (var i = 0; i < signal.Values.Length; i++)
        {
            var inFirst = first.Information.Values[i];
            var inSecond = second.Information.Values[i];
            if (!(inFirst * inSecond > 0))
            {
                continue;
            }

            var total = inFirst + inSecond;
            var amplitude = Amplitudes.Values[i] + (first.Products.Values[i] + second.Products.Values[i]) / total;
            var gap = first.Products.Values[i] / inFirst - second.Products.Values[i] / inSecond;
            signal.Values[i] = PatchWaves.Redundancy * amplitude * amplitude * total;
            difference.Values[i] = PatchWaves.Redundancy * gap * gap * inFirst * inSecond / total;
        }

        return (signal, difference);
    }

    /// <summary>Each wave's weighted product with the residuals of some stars, and their information on it.</summary>
    private readonly record struct Scores(Grid Products, Grid Information);
}
