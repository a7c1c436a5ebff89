using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>
/// The normal equations of all the ePSF's directions together, from some of the stars. They are too large to form, and
/// are solved by conjugate gradients. A vector here has an array of unknowns for each direction.
/// </summary>
/// <remarks>
/// The directions barely interact, so each one's own posterior is a good preconditioner, and a few iterations are
/// enough. Those posteriors may be only roughly right: they set how fast the solution is reached, and not what it is.
/// </remarks>
/// <param name="views">The views.</param>
/// <param name="stars">The indices of the views of each star that counts.</param>
/// <param name="epsf">The ePSF about which the views are linearised.</param>
/// <param name="directions">Its directions.</param>
/// <param name="solvers">The solver of each.</param>
/// <param name="workspaces">One for each thread.</param>
/// <param name="team">The threads.</param>
internal sealed class CoupledEquations(
    ViewSet views,
    IReadOnlyList<int[]> stars,
    EpsfComponents epsf,
    Direction[] directions,
    DirectionSolver[] solvers,
    ResidualGradient[] workspaces,
    WorkerTeam team)
{
    // The iterations end when χ² has less than this to fall for each direction, which is far below its noise...
    private const double LeastGain = 0.1;

    // ...or less than this fraction of what it has fallen, since the problem is only linearised...
    private const double LeastRelativeGain = 0.01;

    // ...or after this many.
    private const int MostIterations = 12;

    // The stars are summed in this many parts, so that the result does not depend on the threads.
    private const int Parts = 16;

    /// <summary>g − H z, with the constraints but without the priors.</summary>
    public double[][] Gradient(double[][] unknowns) => Gradient(unknowns, hasData: true);

    /// <summary>The best unknowns, given some that are near them and the gradient there.</summary>
    public double[][] Solve(double[][] start, double[][] gradient)
    {
        var unknowns = Copy(start);
        var residual = WithPriors(unknowns, Copy(gradient));
        var search = Precondition(residual);

        // If the preconditioner were exact, χ² would have this far to fall.
        var remaining = Dot(residual, search);
        var gained = 0.0;
        for (var iteration = 0; iteration < MostIterations; iteration++)
        {
            if (!(remaining > Math.Max(LeastGain * directions.Length, LeastRelativeGain * gained)))
            {
                break;
            }

            var change = WithPriors(search, Gradient(search, hasData: false));
            var length = -remaining / Dot(search, change);
            AddScaled(unknowns, length, search);
            AddScaled(residual, length, change);
            gained += length * remaining;

            var next = Precondition(residual);
            var before = remaining;
            remaining = Dot(residual, next);
            AddScaled(next, remaining / before, search);
            search = next;
        }

        return unknowns;
    }

    private static double[][] Copy(double[][] vector) => Array.ConvertAll(vector, double[] (part) => [.. part]);

    private static double Dot(double[][] a, double[][] b) => a.Zip(b, (x, y) => Simd.Dot(x, y)).Sum();

    private static void AddScaled(double[][] sum, double factor, double[][] vector)
    {
        foreach (var (to, from) in sum.Zip(vector))
        {
            Simd.AddScaled(to, factor, from);
        }
    }

    private double[][] Precondition(double[][] residual) =>
        [.. solvers.Zip(residual, (solver, part) => solver.Posterior.Times(part))];

    /// <summary>Adds the priors' pull to a gradient, and returns it.</summary>
    private double[][] WithPriors(double[][] unknowns, double[][] gradient)
    {
        for (var k = 0; k < solvers.Length; k++)
        {
            solvers[k].Posterior.AddPriorPull(unknowns[k], gradient[k]);
        }

        return gradient;
    }

    /// <summary>g − H z, or −H z without the data.</summary>
    private double[][] Gradient(double[][] unknowns, bool hasData)
    {
        var meanModes = solvers[0].Modes;
        var offsets = meanModes.ModeCount..(meanModes.ModeCount + meanModes.OffsetCount);
        Grid[] changes = [.. solvers.Zip(unknowns, (solver, amplitudes) => solver.Modes.Sum(amplitudes))];
        if (hasData)
        {
            foreach (var (change, direction) in changes.Zip(directions))
            {
                Simd.AddScaled(change.Values, -1, direction.Shape.Values);
            }
        }

        var sums = SumStars(new(views, epsf, directions, new ShapesAndOffsets(changes, unknowns[0][offsets]), hasData));
        var gradient = Array.ConvertAll(unknowns, part => new double[part.Length]);
        for (var k = 0; k < solvers.Length; k++)
        {
            solvers[k].Modes.Project(sums.Shapes[k], gradient[k], worker: 0);
            solvers[k].Equations.AddConstraintPull(unknowns[k], gradient[k], hasData);
        }

        sums.Offsets.CopyTo(gradient[0].AsSpan(offsets));
        return gradient;
    }

    private ShapesAndOffsets SumStars(ResidualGradient.Problem problem)
    {
        var parts = new ShapesAndOffsets[Math.Min(Parts, stars.Count)];
        team.For(parts.Length, 1, (part, worker) =>
        {
            parts[part] = ShapesAndOffsets.Zero(directions.Length, epsf.Typical.Shape, problem.Change.Offsets.Length);
            for (var star = part; star < stars.Count; star += parts.Length)
            {
                workspaces[worker].AddStar(stars[star], problem, parts[part]);
            }
        });
        foreach (var part in parts.Skip(1))
        {
            parts[0].Add(part);
        }

        return parts[0];
    }
}
