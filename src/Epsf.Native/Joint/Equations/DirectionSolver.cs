using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>Solves for one <see cref="Direction"/> of the ePSF at each step, and improves its modes' priors.</summary>
internal sealed class DirectionSolver(ModeSet modes, WorkerTeam team)
{
    // The priors move most at first. They get this many updates in a step, and one fewer after every two steps.
    private const int FirstPriorUpdates = 3;

    // With fewer unknowns than this an update is cheap, and the priors have furthest to fall.
    private const int FewUnknowns = 320;

    // They then get this many more updates, once the first steps have settled the stars.
    private const int ExtraPriorUpdates = 4;
    private const int StepsBeforeExtraUpdates = 2;

    private readonly NormalEquations equations = new(modes, team);
    private int steps;

    public ModeSet Modes => modes;

    /// <summary>The sky left in a typical cutout, by the last solution.</summary>
    public double MeanSky => equations.Amplitudes[modes.ModeCount + Offsets.Sky];

    /// <summary>Suits the modes to the mean ePSF and to the last solution, which then no longer matches them.</summary>
    public void AdaptModes(Grid meanEpsf)
    {
        modes.MatchWidthTo(meanEpsf);
        if (steps > 0)
        {
            modes.AdaptOrders(equations.Freedoms);
        }
    }

    /// <summary>The direction's new shape, under priors that have been moved to raise the evidence.</summary>
    public Grid Solve(ViewSet views, EpsfComponents epsf, Direction direction, Constraint[] constraints)
    {
        equations.Build(views, epsf, direction, constraints);
        equations.Solve();
        for (var update = PriorUpdates(); update > 0; update--)
        {
            modes.UpdatePriors(equations.Amplitudes, equations.Freedoms);
            equations.Solve();
        }

        steps++;
        return modes.Sum(equations.Amplitudes);
    }

    /// <summary>A draw of the error in the shape's coefficients, from the posterior of the last solution.</summary>
    /// <param name="whiteNoise">A standard normal number for each unknown. They are overwritten.</param>
    /// <param name="worker">The number of the calling thread.</param>
    public Grid DrawError(double[] whiteNoise, int worker)
    {
        equations.Correlate(whiteNoise);
        return modes.Sum(whiteNoise, worker);
    }

    private int PriorUpdates()
    {
        var usual = Math.Max(FirstPriorUpdates - steps / 2, 1);
        var isCheap = steps >= StepsBeforeExtraUpdates && modes.PaddedCount < FewUnknowns;
        return isCheap ? usual + ExtraPriorUpdates : usual;
    }
}
