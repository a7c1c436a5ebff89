using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>
/// One Gauss-Newton step for the ePSF, with the stars eliminated. An ePSF that varies is solved for one
/// <see cref="Direction"/> at a time, each with modes and priors of its own. The views are only read.
/// </summary>
internal sealed class EpsfStep
{
    private readonly SplineAxes axes;
    private readonly EpsfGuess guess;
    private readonly int frameSlots;
    private readonly bool centersOnSymmetry;
    private readonly WorkerTeam team;
    private readonly Gauge gauge;
    private readonly List<DirectionSolver> solvers = [];
    private bool isFirst = true;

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
        solvers.Add(NewSolver(isChange: false));
        gauge = new Gauge(axes, guess.Covariance, MeanSolver.Modes.MainGaussian, isDithered);
    }

    /// <summary>The solver of the mean ePSF, which holds its modes and its posterior.</summary>
    public DirectionSolver MeanSolver => solvers[0];

    /// <summary>Improves the ePSF in place. Returns its new peak, and the mean sky that was found with it.</summary>
    public (double Peak, double MeanSky) Solve(ViewSet views, EpsfComponents epsf)
    {
        AddSolversForNewTerms(epsf);
        var directions = Direction.Of(epsf, views);
        var mean = directions[0].Shape;
        var onMean = gauge.Constraints(mean, centersOnSymmetry ? axes.CenterOfSymmetry(mean) : null);
        var onChange = gauge.ConstraintsOnChange(onMean);
        foreach (var (solver, direction) in solvers.Zip(directions))
        {
            if (!isFirst)
            {
                solver.AdaptModes(mean);
            }

            var shape = solver.Solve(views, epsf, direction, solver == MeanSolver ? onMean : onChange);
            direction.ReplaceIn(epsf, shape);
        }

        isFirst = false;
        var peak = axes.Peak(epsf.Typical);
        if (!(peak > 0 && epsf.IsFinite))
        {
            throw BadInput.Error(
                "The stars give no ePSF with a positive peak. "
                + "Check that each cutout holds a star near its given centre.");
        }

        return (peak, MeanSolver.MeanSky);
    }

    private void AddSolversForNewTerms(EpsfComponents epsf)
    {
        while (solvers.Count < epsf.Count)
        {
            var solver = NewSolver(isChange: true);
            solver.AdaptModes(epsf.Typical);
            solvers.Add(solver);
        }
    }

    private DirectionSolver NewSolver(bool isChange) =>
        new(new ModeSet(axes, guess, frameSlots, isChange, team.Size), team);
}
