namespace Epsf.Photometry;

/// <summary>
/// Fits all the stars of a scene, in passes. The first pass fits every group. Each later one fits again the groups
/// whose neighbours or whose ePSFs have changed. A pass reads only the results of the pass before, so the order of
/// the groups does not matter, and they can be fitted in parallel.
/// </summary>
internal sealed class SceneFitter
{
    // This limits the time spent on a crowd that does not settle.
    private const int MaxPasses = 20;

    // In σ. A star that changed by less than this does not disturb its neighbours.
    private const double NegligibleChange = 0.01;

    // In σ. A star that still changes by more than this when the passes run out is flagged.
    private const double UnconvergedChange = 0.3;

    // An image without noise gives errors of 0. So σ is at least this, in pixels or as a fraction of the flux.
    private const double LeastSigma = 1e-7;

    // A group is quick to fit, so a thread takes many at a time.
    private const int GroupsPerBatch = 32;

    private readonly Scene scene;
    private readonly WorkerTeam team;
    private readonly GroupFitter[] fitters;

    // A pass reads the first of these, and writes the second.
    private readonly Measurement[] previous;
    private readonly Measurement[] results;

    // How much each star changed in the last pass, in σ.
    private readonly double[] changes;

    private SceneFitter(Scene scene, WorkerTeam team)
    {
        this.scene = scene;
        this.team = team;
        fitters = team.ForEachWorker(() => new GroupFitter(scene));
        previous = [.. scene.Unfitted.Zip(scene.Targets, AsFirstKnown)];
        results = [.. scene.Unfitted];
        changes = new double[results.Length];
    }

    /// <summary>The measurement of each of the scene's targets.</summary>
    public static Measurement[] Fit(Scene scene, WorkerTeam team) => new SceneFitter(scene, team).Run();

    private static Measurement AsFirstKnown(Measurement unfitted, Target target) =>
        target.KnownFlux > 0 ? unfitted with { Flux = target.KnownFlux, Position = target.Position } : unfitted;

    private Measurement[] Run()
    {
        var groups = GroupsWhere(HasPixels);
        for (var pass = 0; pass < MaxPasses && groups.Length > 0; pass++)
        {
            FitGroups(groups);
            RecordChanges(groups);
            groups = GroupsWhere(NeedsRefit);
        }

        if (groups.Length > 0)
        {
            FlagUnconverged();
        }

        return results;
    }

    private int[] GroupsWhere(Func<int, bool> condition) =>
        [.. Enumerable.Range(0, scene.Groups.Count).Where(condition)];

    /// <summary>A star that cannot be fitted is alone in its group, so the first member decides.</summary>
    private bool HasPixels(int group) => !scene.Boxes[scene.Groups.Members(group)[0]].IsEmpty;

    private bool NeedsRefit(int group)
    {
        var epsfsChanged = scene.Epsf.DependsOnFlux && AnyChanged(scene.Groups.Members(group));
        return epsfsChanged || AnyChanged(scene.Groups.Neighbors(group));
    }

    private bool AnyChanged(ReadOnlySpan<int> stars)
    {
        foreach (var star in stars)
        {
            if (changes[star] > NegligibleChange)
            {
                return true;
            }
        }

        return false;
    }

    private void FitGroups(int[] groups) =>
        team.For(groups.Length, GroupsPerBatch, (i, worker) => fitters[worker].Fit(groups[i], previous, results));

    /// <summary>Measures the changes in the groups just fitted, and hands their results to the next pass.</summary>
    private void RecordChanges(int[] groups)
    {
        Array.Clear(changes);
        foreach (var group in groups)
        {
            foreach (var star in scene.Groups.Members(group))
            {
                changes[star] = Change(previous[star], results[star]);
                previous[star] = results[star];
            }
        }
    }

    private void FlagUnconverged()
    {
        for (var star = 0; star < results.Length; star++)
        {
            if (changes[star] > UnconvergedChange)
            {
                results[star].Cautions |= Cautions.NotConverged;
            }
        }
    }

    /// <summary>The largest change in flux, x or y, in σ. It is infinite for a star's first fit.</summary>
    private static double Change(in Measurement before, in Measurement after)
    {
        if (double.IsNaN(before.Flux))
        {
            return double.PositiveInfinity;
        }

        var fluxSigma = double.MaxNumber(after.FluxError, LeastSigma * Math.Abs(after.Flux));
        var inFlux = Math.Abs(after.Flux - before.Flux) / fluxSigma;
        var move = after.Position - before.Position;
        var inX = Math.Abs(move.X) / double.MaxNumber(after.PositionError.X, LeastSigma);
        var inY = Math.Abs(move.Y) / double.MaxNumber(after.PositionError.Y, LeastSigma);
        return Math.Max(inFlux, Math.Max(inX, inY));
    }
}
