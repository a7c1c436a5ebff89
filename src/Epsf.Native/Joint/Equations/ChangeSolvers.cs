using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Equations;

/// <summary>The solvers of the changes in an ePSF that varies, which are all its directions but the mean.</summary>
/// <remarks>
/// They have priors of their own, but the same modes, which never change. Each direction's factor has a mean square of
/// 1, so its normal matrix is close to the one for a factor of 1. That one matrix serves them all.
/// </remarks>
/// <param name="newModes">Makes the modes of one change, the same each time.</param>
/// <param name="team">The threads.</param>
internal sealed class ChangeSolvers(Func<ModeSet> newModes, WorkerTeam team)
{
    // The prior σ of one shape's share in another, which is so wide that it only keeps the shares finite.
    private const double ShareWidth = 1e9;

    private readonly NormalEquations equations = new(newModes(), team);
    private readonly List<DirectionSolver> solvers = [];
    private double[][] lastAmplitudes = [];

    public IReadOnlyList<DirectionSolver> All => solvers;

    /// <summary>Adds a solver for each new direction, and renews the shared matrix if it is out of date.</summary>
    public void Prepare(ViewSet views, EpsfComponents epsf, Direction[] directions, Constraint[] constraints)
    {
        while (solvers.Count < directions.Length - 1)
        {
            solvers.Add(new DirectionSolver(newModes(), equations, hasOffsets: false, team));
        }

        if (!equations.TryReuse(views, constraints))
        {
            equations.Build(views, epsf, directions[0], constraints);
        }
    }

    /// <summary>Keeps the amplitudes of each change in a solution.</summary>
    public void Remember(double[][] amplitudes) => lastAmplitudes = amplitudes;

    /// <summary>The amplitudes of the modes in each of some changes.</summary>
    /// <remarks>
    /// Between steps the changes are only mixed with each other, as the factors are made orthonormal again. So each
    /// is a sum of those in the last solution, and its amplitudes are the same sum of theirs.
    /// </remarks>
    public IEnumerable<double[]> AmplitudesOf(IEnumerable<Direction> changes)
    {
        var modes = solvers[0].Modes;
        var lastShapes = Array.ConvertAll(lastAmplitudes, amplitudes => modes.Sum(amplitudes));
        var fit = new Evidence(lastShapes.Length);
        double[] overlaps = [.. from a in lastShapes from b in lastShapes select Simd.Dot(a.Values, b.Values)];
        overlaps.CopyTo(fit.Normal, 0);
        foreach (var change in changes)
        {
            Array.ConvertAll(lastShapes, shape => Simd.Dot(shape.Values, change.Shape.Values)).CopyTo(fit.Target, 0);
            var amplitudes = new double[modes.PaddedCount];
            foreach (var (share, last) in fit.Solve(ShareWidth).Zip(lastAmplitudes))
            {
                Simd.AddScaled(amplitudes, share, last);
            }

            yield return amplitudes;
        }
    }
}
