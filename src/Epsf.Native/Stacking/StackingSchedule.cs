using Epsf.Building;
using Epsf.Smoothing;

namespace Epsf.Stacking;

/// <summary>The kinds of pass, in the order in which they come.</summary>
internal enum StackingStage
{
    /// <summary>
    /// Short passes with photutils' strong smoothing. First guesses of centres are biased by pixel phase, and the
    /// ePSF absorbs that bias as a ripple of one cycle per pixel. A kernel that is chosen from the noise would keep
    /// the ripple as real detail, so these passes come first and remove it.
    /// </summary>
    WarmUp,

    /// <summary>Ordinary passes, until the stopping rule is met or the limit on passes is reached.</summary>
    Main,

    /// <summary>A fixed number of last passes with a wider alias filter, as in photutils.</summary>
    Refinement,
}

/// <summary>Keeps the passes of the stacking loop, and decides from them what the next pass is.</summary>
internal sealed class StackingSchedule
{
    // The warm-up takes half of the default limit on passes, and never more than half of a smaller one.
    private const int MostWarmUpPasses = 5;

    // The warm-up is for the stars' centres, so it refits them after few updates of the ePSF.
    private const int WarmUpUpdates = 2;

    // This is photutils' number.
    private const int RefinementUpdates = 5;

    private readonly BuildOptions options;
    private readonly int warmUpPasses;
    private readonly List<BuildPass> passes = [];
    private int refinementsDone;

    /// <param name="options">The settings.</param>
    /// <param name="startsFromZero">Whether the build has no ePSF to start from.</param>
    public StackingSchedule(BuildOptions options, bool startsFromZero)
    {
        this.options = options;
        var needsWarmUp = startsFromZero && options.KernelChoice == KernelChoice.LeastRisk;
        warmUpPasses = needsWarmUp ? Math.Min(MostWarmUpPasses, options.MaxIterations / 2) : 0;
        Stage = warmUpPasses > 0 ? StackingStage.WarmUp : StackingStage.Main;
    }

    /// <summary>The passes that are finished.</summary>
    public IReadOnlyList<BuildPass> Passes => passes;

    /// <summary>The stage of the pass that is running, or about to run.</summary>
    public StackingStage Stage { get; private set; }

    public bool IsFinished => Stage == StackingStage.Refinement && refinementsDone == options.RefinementPasses;

    /// <summary>How many times this pass updates the ePSF before it refits the stars.</summary>
    public int UpdatesInPass => Stage switch
    {
        StackingStage.WarmUp => WarmUpUpdates,
        StackingStage.Main => options.InnerIterations,
        _ => RefinementUpdates,
    };

    /// <summary>Adds a finished pass, and moves to the next stage if this one is over.</summary>
    public void Record(BuildPass pass)
    {
        passes.Add(pass);
        switch (Stage)
        {
            case StackingStage.WarmUp when passes.Count == warmUpPasses:
                Stage = StackingStage.Main;
                break;
            case StackingStage.Main when pass.Settling.Converged || passes.Count == options.MaxIterations:
                Stage = StackingStage.Refinement;
                break;
            case StackingStage.Refinement:
                refinementsDone++;
                break;
        }
    }
}
