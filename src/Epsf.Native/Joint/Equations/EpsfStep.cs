using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>
/// One Gauss-Newton step for the ePSF, with the stars eliminated. The views are only read.
/// </summary>
/// <remarks>
/// Forming the normal equations takes most of the time, so they are formed only for the mean ePSF. If the ePSF varies,
/// all its <see cref="Direction"/>s are then solved for by <see cref="CoupledEquations"/>. Older equations will do for
/// that, so they are formed again only while the modes or the views' weights are changing.
/// </remarks>
internal sealed class EpsfStep
{
    // The equations are always formed in this many steps, which lets the modes grow to their highest orders.
    private const int StepsThatAdaptModes = 3;

    private readonly SplineAxes axes;
    private readonly EpsfGuess guess;
    private readonly int frameSlots;
    private readonly bool centersOnSymmetry;
    private readonly WorkerTeam team;
    private readonly Gauge gauge;
    private readonly ResidualGradient[] workspaces;
    private ChangeSolvers? changes;
    private int steps;

    // The amplitudes of the mean ePSF's modes in the last solution, and then the offsets.
    private double[] meanUnknowns = [];

    /// <param name="axes">The B-splines.</param>
    /// <param name="guess">The rough size of the ePSF and the stars.</param>
    /// <param name="frameSlots">The number of frames whose offsets are solved for with the ePSF.</param>
    /// <param name="isDithered">Whether linked views measure how flux depends on pixel phase.</param>
    /// <param name="centersOnSymmetry">Whether the centre is that of symmetry, or else a windowed centroid.</param>
    /// <param name="team">The threads.</param>
    public EpsfStep(
        SplineAxes axes, EpsfGuess guess, int frameSlots, bool isDithered, bool centersOnSymmetry, WorkerTeam team)
    {
        this.axes = axes;
        this.guess = guess;
        this.frameSlots = frameSlots;
        this.centersOnSymmetry = centersOnSymmetry;
        this.team = team;
        workspaces = team.ForEachWorker(() => new ResidualGradient(axes));
        var modes = new ModeSet(axes, guess, frameSlots, isChange: false, team.Size);
        MeanSolver = new DirectionSolver(modes, new NormalEquations(modes, team), hasOffsets: true, team);
        gauge = new Gauge(axes, guess.Covariance, MeanSolver.Modes.MainGaussian, isDithered);
    }

    /// <summary>The solver of the mean ePSF, which holds its modes and its posterior.</summary>
    public DirectionSolver MeanSolver { get; }

    private DirectionSolver[] Solvers => [MeanSolver, .. changes?.All ?? []];

    /// <summary>Improves the ePSF in place. Returns its new peak, and the mean sky that was found with it.</summary>
    public (double Peak, double MeanSky) Solve(ViewSet views, EpsfComponents epsf)
    {
        var directions = Direction.Of(epsf, views);
        var mean = directions[0].Shape;
        var onMean = gauge.Constraints(mean, centersOnSymmetry ? axes.CenterOfSymmetry(mean) : null);
        var isReused = epsf.Varies && steps >= StepsThatAdaptModes && MeanSolver.Equations.TryReuse(views, onMean);
        if (!isReused)
        {
            if (steps > 0)
            {
                MeanSolver.AdaptModes(mean);
            }

            meanUnknowns = MeanSolver.Solve(views, epsf, directions[0], onMean);
        }

        if (epsf.Varies)
        {
            changes ??= NewChangeSolvers(mean);
            changes.Prepare(views, epsf, directions, gauge.ConstraintsOnChange(onMean));
        }

        steps++;
        var unknowns = epsf.Varies ? SolveTogether(views, epsf, directions, isReused) : [meanUnknowns];
        Replace(epsf, directions, unknowns);

        var peak = axes.Peak(epsf.Typical);
        if (!(peak > 0 && epsf.IsFinite))
        {
            throw BadInput.Error(
                "The stars give no ePSF with a positive peak. "
                + "Check that each cutout holds a star near its given centre.");
        }

        return (peak, meanUnknowns[MeanSolver.Modes.ModeCount + Offsets.Sky]);
    }

    /// <summary>
    /// The ePSF that only some of the stars give, by one step from the last solution. The priors, the noise model and
    /// the views' weights and factors stay as all the stars left them.
    /// </summary>
    public EpsfComponents SolveFrom(IReadOnlyList<int[]> stars, ViewSet views, EpsfComponents epsf)
    {
        var directions = Direction.Of(epsf, views);
        var equations = new CoupledEquations(views, stars, epsf, directions, Solvers, workspaces, team);
        var start = LastUnknowns(directions);
        var result = epsf.Clone();
        Replace(result, directions, equations.Solve(start, equations.Gradient(start)));
        return result;
    }

    /// <summary>Solves for all the directions. It first improves the priors that this step has not yet.</summary>
    private double[][] SolveTogether(ViewSet views, EpsfComponents epsf, Direction[] directions, bool isMeanReused)
    {
        var solvers = Solvers;
        var equations = new CoupledEquations(views, views.Linkage.Stars, epsf, directions, solvers, workspaces, team);
        var start = LastUnknowns(directions);
        var gradient = equations.Gradient(start);
        for (var k = isMeanReused ? 0 : 1; k < solvers.Length; k++)
        {
            solvers[k].ImprovePriors(start[k], gradient[k]);
        }

        var unknowns = equations.Solve(start, gradient);
        meanUnknowns = unknowns[0];
        changes?.Remember(unknowns[1..]);
        return unknowns;
    }

    private double[][] LastUnknowns(Direction[] directions) =>
        [meanUnknowns, .. changes?.AmplitudesOf(directions.Skip(1)) ?? []];

    private void Replace(EpsfComponents epsf, Direction[] directions, double[][] unknowns)
    {
        foreach (var (direction, solver, amplitudes) in directions.Zip(Solvers, unknowns))
        {
            direction.ReplaceIn(epsf, solver.Modes.Sum(amplitudes));
        }
    }

    private ChangeSolvers NewChangeSolvers(Grid meanEpsf)
    {
        return new ChangeSolvers(NewModes, team);

        ModeSet NewModes()
        {
            var modes = new ModeSet(axes, guess, frameSlots, isChange: true, team.Size);
            modes.MatchWidthTo(meanEpsf);
            return modes;
        }
    }
}
