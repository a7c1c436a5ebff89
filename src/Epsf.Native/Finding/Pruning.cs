namespace Epsf.Finding;

/// <summary>Removes the sources that the pixels do not call for. Half of a star rejoins the other half.</summary>
internal static class Pruning
{
    // This many of a star's neighbours, those that overlap it most, may take its light.
    private const int MostRivals = 4;

    // Stars within this distance are rivals for one patch of light, so only the weakest goes at a time.
    private const double RivalsInWidths = 1.5;

    // A removed star gives its light to a neighbour within this distance.
    private const double MergingInWidths = 0.8;

    // Stars nearer than this are one star, whatever the fit says: an error of the ePSF can mimic such a pair.
    private const double ClosestInWidths = 0.3;

    private const int StarsPerBatch = 64;

    /// <summary>Measures each source's significance.</summary>
    public static void Judge(IReadOnlyList<Source> sources, CrowdEquations equations, double width, WorkerTeam team) =>
        team.For(sources.Count, StarsPerBatch, (star, _) => sources[star].Significance = sources[star].Prior is null
            ? Significance(sources, star, equations, width)
            : double.PositiveInfinity);

    /// <summary>Removes sources below a threshold, and returns how many.</summary>
    public static int Remove(List<Source> sources, CrowdEquations equations, double threshold, double width)
    {
        var isRemoved = new bool[sources.Count];
        var isSpared = new bool[sources.Count];
        foreach (var star in Enumerable.Range(0, sources.Count).OrderBy(star => sources[star].Significance))
        {
            var source = sources[star];
            if (source.Prior is not null)
            {
                continue;
            }

            int[] others = Array.FindAll(equations.Neighbors[star], other => !isRemoved[other]);
            var isPart = Array.Exists(others, other => IsPartOf(source, sources[other], width));
            if (!isPart && (isSpared[star] || source.Significance >= threshold))
            {
                continue;
            }

            isRemoved[star] = true;
            foreach (var other in others)
            {
                isSpared[other] |= Distance(source, sources[other]) < RivalsInWidths * width;
            }

            var nearest = others.Select(other => sources[other]).MinBy(other => Distance(source, other));
            if (nearest is not null && Distance(source, nearest) < MergingInWidths * width)
            {
                Merge(source, nearest);
            }
        }

        Source[] kept = [.. sources.Where((_, star) => !isRemoved[star])];
        var removed = sources.Count - kept.Length;
        sources.Clear();
        sources.AddRange(kept);
        return removed;
    }

    private static double Distance(Source a, Source b) => (a.Place - b.Place).Length;

    private static bool IsPartOf(Source part, Source whole, double width)
    {
        var extent = whole.HoleRadius > 0 ? Candidates.Extent(whole, width) : ClosestInWidths * width;
        var isLesser = part.HoleRadius < whole.HoleRadius
            || (part.HoleRadius == whole.HoleRadius && part.Flux <= whole.Flux);
        return isLesser && Distance(part, whole) < extent;
    }

    private static void Merge(Source part, Source whole)
    {
        var flux = whole.Flux + part.Flux;
        whole.Place += part.Flux / flux * (part.Place - whole.Place);
        whole.Flux = flux;
    }

    /// <summary>The root of the rise in χ² if a star were removed, and its rivals were fitted again.</summary>
    /// <remarks>
    /// Let h be the information on the star's flux f, c its products with the rivals' unknowns, and H theirs with
    /// each other. The rivals can mimic cᵀ H⁻¹ c of it, so χ² rises by f² (h - cᵀ H⁻¹ c).
    /// </remarks>
    private static double Significance(IReadOnlyList<Source> sources, int star, CrowdEquations equations, double width)
    {
        var information = equations.Own[star][0][0];
        Span<int> rivals = stackalloc int[Math.Min(MostRivals, equations.Neighbors[star].Length)];
        Rivals.Choose(equations, star, rivals);
        var n = 3 * rivals.Length;
        Span<double> coupling = stackalloc double[n];
        for (var a = 0; a < rivals.Length; a++)
        {
            for (var i = 0; i < 3; i++)
            {
                coupling[3 * a + i] = equations.Shared[star][rivals[a]][0][i];
            }

            // From here on it is an index among all the stars.
            rivals[a] = equations.Neighbors[star][rivals[a]];
        }

        Span<double> matrix = stackalloc double[n * n];
        Rivals.WriteMatrix(sources, equations, rivals, width, matrix);
        if (Cholesky.TryFactor(matrix, n))
        {
            Cholesky.SolveLower(matrix, coupling);
            information -= Simd.Dot(coupling, coupling);
        }

        var significance = sources[star].Flux * Math.Sqrt(Math.Max(information, 0));
        return significance * sources[star].OwnErrorFactor * ShareLeftUnfitted(sources, star, equations, width);
    }

    /// <summary>
    /// A close rival that takes a star's light moves toward it, further than the linear estimate allows for. Of the
    /// pair's second moment, only the share that is the rival's of their flux then stays unfitted.
    /// </summary>
    private static double ShareLeftUnfitted(
        IReadOnlyList<Source> sources, int star, CrowdEquations equations, double width)
    {
        var source = sources[star];
        var least = 1.0;
        foreach (var other in equations.Neighbors[star])
        {
            var apart = Distance(source, sources[other]) / width;
            var closeness = Math.Exp(-apart * apart);
            least = Math.Min(least, 1 - closeness * source.Flux / (source.Flux + sources[other].Flux));
        }

        return least;
    }
}
