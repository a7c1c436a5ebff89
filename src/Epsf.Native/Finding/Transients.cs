namespace Epsf.Finding;

/// <summary>Finds the sources that only one exposure shows, such as cosmic rays and asteroids.</summary>
internal static class Transients
{
    // A source is transient if its flux in one exposure exceeds that in the others by this many σ...
    private const double LeastExcess = 4;

    // ...and the others together show it at under this many σ.
    private const double MostElsewhere = 3;

    /// <summary>True for each such source. It is false for one that only a single exposure covers.</summary>
    public static bool[] Find(IReadOnlyList<Source> sources, IReadOnlyList<Exposure> exposures, WorkerTeam team)
    {
        var total = new Flux[sources.Count];
        var best = new Flux[sources.Count];
        foreach (var exposure in exposures)
        {
            var equations = new CrowdEquations(sources, [exposure], team);
            for (var i = 0; i < sources.Count; i++)
            {
                var weight = equations.Own[i][0][0];
                var flux = new Flux(equations.Gradients[i][0] + weight * sources[i].Flux, weight);
                total[i] = new(total[i].Sum + flux.Sum, total[i].Weight + flux.Weight);
                best[i] = flux.Significance > best[i].Significance ? flux : best[i];
            }
        }

        return [.. best.Zip(total, IsTransient)];
    }

    private static bool IsTransient(Flux best, Flux total)
    {
        // Rounding leaves about this share of the weight when the only exposure is taken out.
        const double Negligible = 1e-9;
        var others = new Flux(total.Sum - best.Sum, total.Weight - best.Weight);
        if (!(others.Weight > Negligible * total.Weight))
        {
            return false;
        }

        var excess = (best.Value - others.Value) / Math.Sqrt(1 / best.Weight + 1 / others.Weight);
        return excess > LeastExcess && others.Significance < MostElsewhere;
    }

    /// <summary>A flux as a weighted mean: the weighted sum, and the weight, which is one over its variance.</summary>
    private readonly record struct Flux(double Sum, double Weight)
    {
        public double Value => Sum / Weight;

        public double Significance => Weight > 0 ? Sum / Math.Sqrt(Weight) : 0;
    }
}
