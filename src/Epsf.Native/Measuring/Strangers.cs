using Epsf.Finding;

namespace Epsf.Measuring;

/// <summary>Finds what a list lacks, such as an asteroid or a cosmic ray, lest it spoil a listed star.</summary>
internal static class Strangers
{
    // A star that is trailed or blurred in one image can leave this share of its light, this many widths away.
    private const double OwnLightShare = 0.3;
    private const double OwnLightInWidths = 3;

    /// <summary>Adds them after the listed stars. The exposure must be weighed for detection.</summary>
    public static void Add(Crowd crowd, double threshold, WorkerTeam team)
    {
        var width = crowd.Width;
        var filter = new MatchedFilter(crowd.Field, crowd.Exposures, team);
        var found = Candidates.Find(filter, crowd.Sources, threshold / Candidates.ShareOfThreshold, width);

        // Light on top of a listed star is that star's own, however it has changed. So is fainter light beside it.
        var known = new Neighborhoods([.. crowd.Sources.Select(source => source.Place)], OwnLightInWidths * width);
        var near = new List<int>();
        found.RemoveAll(source => known.Within(source.Place, width, near).Count > 0
            || known.Within(source.Place, OwnLightInWidths * width, near)
                .Exists(star => source.Flux < OwnLightShare * crowd.Sources[star].Flux));
        if (found.Count == 0)
        {
            return;
        }

        // Only they and their listed neighbours need to be fitted, to see which of them are real.
        var neighbors = found
            .SelectMany(source => known.Within(source.Place, OwnLightInWidths * width, near))
            .Distinct()
            .Select(star => crowd.Sources[star]);
        List<Source> part = [.. neighbors, .. found];
        crowd.Add(found);
        CrowdStep.Take(part, crowd.EquationsOf(part), width);
        crowd.Subtract();

        var equations = crowd.EquationsOf(part);
        Pruning.Judge(part, equations, width, team);
        Pruning.Remove(part, equations, threshold, width);
        crowd.Remove(found.Except(part));
    }
}
