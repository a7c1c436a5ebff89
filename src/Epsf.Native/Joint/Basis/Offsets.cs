namespace Epsf.Joint.Basis;

/// <summary>
/// The order of the offsets. An offset is an unknown that adds to one parameter of many views. The first is the mean
/// sky. Then come the log flux scale and the shifts in x and y of each frame that has a slot.
/// </summary>
internal static class Offsets
{
    public const int Sky = 0;

    private const int PerFrame = 3;

    public static int Count(int frameSlots) => 1 + PerFrame * frameSlots;

    /// <summary>The index of one of a frame's offsets: parameter 0 is the log flux, 1 is x and 2 is y.</summary>
    public static int OfFrame(int slot, int parameter) => 1 + PerFrame * slot + parameter;

    /// <summary>The prior of each offset, in order. All frames share one variance of scale, and one of shift.</summary>
    public static ModePrior[] Priors(int frameSlots, EpsfGuess guess)
    {
        // The sky has been subtracted, so what is left is usually about this fraction of a typical star's peak.
        const double UsualSky = 1e-3;

        // Frames usually differ by about this much, in log flux or in pixels.
        const double UsualFrameOffset = 0.1;

        // Both are only guesses, so the evidence may move their variances by many factors of e.
        const double SkyLogSpread = 6;
        const double FrameLogSpread = 8;

        var sky = ModePrior.Uniform(PriorVariance.OfWidth(UsualSky * guess.Peak * guess.Flux, SkyLogSpread));
        var scale = ModePrior.Uniform(PriorVariance.OfWidth(UsualFrameOffset, FrameLogSpread));
        var shift = ModePrior.Uniform(PriorVariance.OfWidth(UsualFrameOffset, FrameLogSpread));
        List<ModePrior> priors = [sky];
        for (var slot = 0; slot < frameSlots; slot++)
        {
            priors.AddRange(scale, shift, shift);
        }

        return [.. priors];
    }
}
