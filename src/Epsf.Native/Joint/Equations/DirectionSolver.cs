using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>The unknowns of one <see cref="Direction"/> of the ePSF, with their priors and their posterior.</summary>
/// <param name="modes">The modes and their priors.</param>
/// <param name="equations">The normal equations, which the changes in the ePSF all share.</param>
/// <param name="hasOffsets">Whether the <see cref="Offsets"/> are among the unknowns. Otherwise they are zero.</param>
/// <param name="team">The threads.</param>
internal sealed class DirectionSolver(ModeSet modes, NormalEquations equations, bool hasOffsets, WorkerTeam team)
{
    // The priors move most at first. They get this many updates in a step, and one fewer after every two steps.
    private const int FirstPriorUpdates = 3;

    // With fewer unknowns than this an update is cheap, and the priors have furthest to fall.
    private const int FewUnknowns = 320;

    // They then get this many more updates, once the first steps have settled the stars.
    private const int ExtraPriorUpdates = 4;
    private const int StepsBeforeExtraUpdates = 2;

    // With fewer views than this, what the ePSF misses passes for noise, and then seems to call for no wider priors.
    private const int FewViews = 20;

    // So while it clearly misses them by this fraction of the peak, the priors get this many more updates.
    private const double LargeScatter = 0.01;
    private const int UpdatesToCatchUp = 2;

    private int steps;

    public ModeSet Modes => modes;

    public NormalEquations Equations => equations;

    public Posterior Posterior { get; } = new(team);

    /// <summary>Suits the modes to the mean ePSF and to the last solution, which then no longer matches them.</summary>
    public void AdaptModes(Grid meanEpsf)
    {
        modes.MatchWidthTo(meanEpsf);
        modes.AdaptOrders(Posterior.Freedoms);
    }

    /// <summary>The best unknowns with the other directions held, under priors that raise the evidence.</summary>
    public double[] Solve(ViewSet views, EpsfComponents epsf, Direction direction, Constraint[] constraints)
    {
        equations.Build(views, epsf, direction, constraints);
        var isBehind = views.Count < FewViews && views.Noise.ClearScatter > LargeScatter;
        return ImprovePriors(() => Posterior.Times(equations.Target), isBehind ? UpdatesToCatchUp : 0);
    }

    /// <summary>Raises the evidence, from equations that need only be close to this direction's own.</summary>
    /// <param name="unknowns">Some values z that are near the best.</param>
    /// <param name="gradient">g − H z by this direction's own equations.</param>
    public void ImprovePriors(double[] unknowns, double[] gradient) => ImprovePriors(() =>
    {
        double[] withPriors = [.. gradient];
        Posterior.AddPriorPull(unknowns, withPriors);
        var best = Posterior.Times(withPriors);
        Simd.AddScaled(best, 1, unknowns);
        return best;
    });

    /// <summary>A draw of the error in the shape's coefficients, from the posterior of the last solution.</summary>
    /// <param name="whiteNoise">A standard normal number for each unknown. They are overwritten.</param>
    /// <param name="worker">The number of the calling thread.</param>
    public Grid DrawError(double[] whiteNoise, int worker)
    {
        Posterior.Correlate(whiteNoise);
        return modes.Sum(whiteNoise, worker);
    }

    /// <summary>Updates the priors and the posterior by turns. Returns the best unknowns under the last.</summary>
    private double[] ImprovePriors(Func<double[]> bestUnknowns, int extraUpdates = 0)
    {
        FactorPosterior();
        for (var update = PriorUpdates() + extraUpdates; update > 0; update--)
        {
            modes.UpdatePriors(bestUnknowns(), Posterior.Freedoms);
            FactorPosterior();
        }

        steps++;
        return bestUnknowns();
    }

    private void FactorPosterior()
    {
        var widths = modes.Widths();
        if (!hasOffsets)
        {
            widths.AsSpan(modes.ModeCount).Clear();
        }

        Posterior.Factor(equations.Information, widths);
    }

    private int PriorUpdates()
    {
        var usual = Math.Max(FirstPriorUpdates - steps / 2, 1);
        var isCheap = steps >= StepsBeforeExtraUpdates && modes.PaddedCount < FewUnknowns;
        return isCheap ? usual + ExtraPriorUpdates : usual;
    }
}
