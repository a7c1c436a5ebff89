namespace Epsf.Photometry;

/// <summary>
/// The unknowns of an image's seeing, with their priors and limits. They are the four fields of a
/// <see cref="SeeingChange"/>, and then the amplitudes of the ePSF's frame modes, if it has any.
/// </summary>
internal sealed class SeeingParameters
{
    // The four fields of the change come first.
    private const int FirstMode = 4;

    // A stretch and a round blur do much the same, so their priors decide between them. The blur is nearer the truth
    // for pixels with gaps between them, so the stretch has the narrower prior.
    private const double StretchSigma = 0.02;

    // In FWHM².
    private const double BlurSigma = 0.05;

    // The amplitudes had an RMS of 1 in the frames of the build. Other frames may lie further out.
    private const double ModeSigma = 2;

    // Frame modes were measured from real frames. Where there are some, the other priors are narrowed by this factor.
    private const double NarrowingBesideModes = 0.02;

    // A stretch widens the pixels' response too, which gives an undersampled star a pixel-phase error.
    // So below this FWHM in pixels, the stretch is held at 0.
    private const double LeastFwhmToStretch = 2;

    // A prior this narrow holds a parameter at 0.
    private const double HeldSigma = 1e-9;

    // A step this small in the stretch or the blur changes the width by less than a part in a thousand.
    private const double ChangeTolerance = 2e-4;

    // This is half a per cent of the scatter between the frames of the build.
    private const double ModeTolerance = 5e-3;

    // The steps are short enough for the linear model to hold. Sharpening raises noise, so it has a tight limit.
    private static readonly Rule Stretch = new(StretchSigma, LongestStep: 0.2, Least: -1, Most: 1);
    private static readonly Rule BlurVariance = new(BlurSigma, LongestStep: 0.08, Least: -0.1, Most: 0.6);
    private static readonly Rule BlurCovariance = new(BlurSigma, LongestStep: 0.04, Least: -0.2, Most: 0.2);

    // The ePSF is linear in its frame modes, so they need no limits.
    private static readonly Rule Mode = new(
        ModeSigma,
        LongestStep: double.PositiveInfinity,
        Least: double.NegativeInfinity,
        Most: double.PositiveInfinity,
        ModeTolerance);

    private readonly Rule[] rules;
    private readonly double[] values;

    /// <summary>Starts with no stretch and no blur.</summary>
    /// <param name="modeAmplitudes">The first amplitudes of the frame modes.</param>
    /// <param name="fwhm">The ePSF's FWHM in pixels.</param>
    public SeeingParameters(IReadOnlyList<double> modeAmplitudes, double fwhm)
    {
        var narrowing = modeAmplitudes.Count > 0 ? NarrowingBesideModes : 1;
        var stretch = Stretch with { PriorSigma = fwhm < LeastFwhmToStretch ? HeldSigma : StretchSigma * narrowing };
        var variance = BlurVariance with { PriorSigma = BlurSigma * narrowing };
        var covariance = BlurCovariance with { PriorSigma = BlurSigma * narrowing };
        rules = [stretch, variance, covariance, variance, .. Enumerable.Repeat(Mode, modeAmplitudes.Count)];
        values = [.. new double[FirstMode], .. modeAmplitudes];
    }

    public int Count => values.Length;

    public SeeingChange Change => new(LogStretch: values[0], XX: values[1], XY: values[2], YY: values[3]);

    public double[] ModeAmplitudes => values[FirstMode..];

    /// <summary>Adds each parameter's Gaussian prior about 0 to the normal equations of a step.</summary>
    /// <param name="matrix">JᵀWJ, by rows.</param>
    /// <param name="rightSide">JᵀWr.</param>
    public void AddPriors(Span<double> matrix, Span<double> rightSide)
    {
        for (var i = 0; i < Count; i++)
        {
            var precision = Math.Pow(rules[i].PriorSigma, -2);
            matrix[i * Count + i] += precision;
            rightSide[i] -= precision * values[i];
        }
    }

    /// <summary>Takes a step. All of it is shortened by one factor if any part is too long.</summary>
    public void Move(double[] step)
    {
        var excess = step.Zip(rules, (part, rule) => Math.Abs(part) / rule.LongestStep).Max();
        var shortening = Math.Max(excess, 1);
        for (var i = 0; i < Count; i++)
        {
            values[i] = Math.Clamp(values[i] + step[i] / shortening, rules[i].Least, rules[i].Most);
        }
    }

    public bool IsNegligible(double[] step) =>
        Enumerable.Range(0, Count).All(i => Math.Abs(step[i]) < rules[i].Tolerance);

    /// <summary>How one parameter is fitted.</summary>
    /// <param name="PriorSigma">The width of its prior.</param>
    /// <param name="LongestStep">The most that it may change in one step.</param>
    /// <param name="Least">Its lower limit.</param>
    /// <param name="Most">Its upper limit.</param>
    /// <param name="Tolerance">It has converged when its step is smaller than this.</param>
    private readonly record struct Rule(
        double PriorSigma,
        double LongestStep,
        double Least,
        double Most,
        double Tolerance = ChangeTolerance);
}
