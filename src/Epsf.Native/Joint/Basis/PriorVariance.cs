namespace Epsf.Joint.Basis;

/// <summary>The prior of one amplitude: the law that its group shares, and its own features in that law.</summary>
internal readonly record struct ModePrior(PriorVariance Law, Quad Features)
{
    /// <summary>The prior σ of the amplitude.</summary>
    public double Width => Law.Width(Features);

    /// <summary>The prior of a mode in a group whose modes all have one variance.</summary>
    public static ModePrior Uniform(PriorVariance law) => new(law, Vector256.Create(1.0, 0, 0, 0));
}

/// <summary>What the last solution says of one mode.</summary>
/// <param name="Features">The mode's features in its prior.</param>
/// <param name="Amplitude">Its amplitude z.</param>
/// <param name="Freedom">The fraction γ of the amplitude that the data decide, rather than the prior.</param>
internal readonly record struct SolvedMode(Quad Features, double Amplitude, double Freedom);

/// <summary>
/// The prior variance of a group of modes, as v = exp(θ·x) for a mode with up to four features x. The evidence sets θ.
/// Where the data are silent, a broad Gaussian hyperprior decides: θ = mean + widths × t, where t is standard normal.
/// </summary>
/// <param name="mean">The mean of the hyperprior.</param>
/// <param name="widths">Its σ for each element of θ. Zero fixes that element.</param>
/// <param name="start">Where t starts.</param>
internal sealed class PriorVariance(Quad mean, Quad widths, Quad start = default)
{
    // The objective is convex, so Newton's method needs few steps.
    private const int NewtonSteps = 8;

    // The objective is exponential in θ, so a step may change θ by at most this, summed over its elements.
    private const double LongestStep = 2;

    // MacKay's update crawls toward a variance of zero. Each update that keeps its direction is lengthened
    // by this much more, as a multiple of itself.
    private const double BoostStep = 0.7;

    // The limit of that lengthening, beyond which updates would overshoot.
    private const double MostBoost = 3;

    private Quad deviates = start;
    private Quad lastChange;
    private double boost;

    /// <summary>One variance for a whole group.</summary>
    /// <param name="width">The usual σ of an amplitude.</param>
    /// <param name="logSpread">The hyperprior's σ of ln v, or zero to fix the variance.</param>
    public static PriorVariance OfWidth(double width, double logSpread) =>
        new(Vector256.Create(2 * Math.Log(width), 0, 0, 0), Vector256.Create(logSpread, 0, 0, 0));

    /// <summary>The prior σ of a mode with some features.</summary>
    public double Width(Quad features) => Math.Exp(0.5 * Vector256.Dot(features, mean + widths * deviates));

    /// <summary>
    /// MacKay's update, for any log-linear law: it minimises |t|² + Σ (γ ln v + z² / v) over t, with z and γ held.
    /// Its fixed point maximises the evidence.
    /// </summary>
    public void Update(ReadOnlySpan<SolvedMode> modes)
    {
        var before = deviates;
        for (var step = 0; step < NewtonSteps; step++)
        {
            var move = NewtonStep(modes);
            deviates -= Math.Min(1, LongestMultiple(move)) * move;
        }

        var change = deviates - before;
        var keepsDirection = Vector256.Dot(change, lastChange) > 0;
        boost = keepsDirection ? Math.Min(boost + BoostStep, MostBoost) : 0;
        deviates += Math.Min(boost, LongestMultiple(change)) * change;
        lastChange = change;
    }

    /// <summary>
    /// With x scaled by the widths, the slope is 2t + Σ (γ − z² / v) x, and the curvature is 2I + Σ (z² / v) x xᵀ.
    /// </summary>
    private Quad NewtonStep(ReadOnlySpan<SolvedMode> modes)
    {
        var curvature = 2 * Matrix4.Identity;
        var slope = 2 * deviates;
        foreach (var mode in modes)
        {
            var x = widths * mode.Features;
            var inSigmas = mode.Amplitude / Width(mode.Features);
            var weighted = inSigmas * inSigmas * x;
            curvature += new Matrix4(x[0] * weighted, x[1] * weighted, x[2] * weighted, x[3] * weighted);
            slope = slope + mode.Freedom * x - weighted;
        }

        return curvature.Inverse * slope;
    }

    /// <summary>The multiple of a change in t that moves θ by the longest step allowed.</summary>
    private double LongestMultiple(Quad change) => LongestStep / Vector256.Sum(Vector256.Abs(widths * change));
}
