using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The normal equations H δ = g of one Gauss-Newton step for all the stars at once.</summary>
/// <remarks>
/// A star's unknowns are δ = (Δf, f Δx, f Δy), so its columns of the Jacobian are those of a star of unit flux.
/// They are kept in the first three lanes of a <see cref="Quad"/>. H has a block for each star, and one for each
/// pair whose boxes overlap. It is sparse, so conjugate gradients solve it in a time linear in the stars.
/// </remarks>
internal sealed class CrowdEquations
{
    private const int StarsPerBatch = 64;

    private readonly IReadOnlyList<Source> sources;

    /// <param name="sources">The stars.</param>
    /// <param name="exposures">The exposures, whose residuals are those of these stars.</param>
    /// <param name="team">The threads.</param>
    /// <param name="jacobian">Storage to use again, if the caller takes many steps.</param>
    public CrowdEquations(
        IReadOnlyList<Source> sources, IReadOnlyList<Exposure> exposures, WorkerTeam team, Jacobian? jacobian = null)
    {
        this.sources = sources;
        jacobian ??= new();
        Neighbors = NeighborsOf(sources, exposures.Max(exposure => exposure.Footprint.Half.Longer));
        Gradients = new Quad[sources.Count];
        Own = new Matrix4[sources.Count];
        Shared = Array.ConvertAll(Neighbors, others => new Matrix4[others.Length]);
        var stamps = team.ForEachWorker(() => new Stamp());
        foreach (var exposure in exposures)
        {
            jacobian.Arrange(sources, exposure);
            team.For(sources.Count, StarsPerBatch, (star, worker) =>
            {
                Gradients[star] += jacobian.Fill(star, sources[star], exposure, stamps[worker]);
                Own[star] += jacobian.Product(star, star);
            });
            team.For(sources.Count, StarsPerBatch, (star, _) => AddPairsWithLaterStars(star, jacobian));
        }

        team.For(sources.Count, StarsPerBatch, (star, _) => MirrorPairsWithEarlierStars(star));
        for (var star = 0; star < sources.Count; star++)
        {
            AddPrior(star);
        }
    }

    /// <summary>For each star, those whose boxes may overlap its own.</summary>
    public int[][] Neighbors { get; }

    /// <summary>Jᵀr for each star.</summary>
    public Quad[] Gradients { get; }

    /// <summary>JᵀJ for each star.</summary>
    public Matrix4[] Own { get; }

    /// <summary>For each star and each of its neighbours, the star's Jᵀ times the neighbour's J.</summary>
    public Matrix4[][] Shared { get; }

    private static int[][] NeighborsOf(IReadOnlyList<Source> sources, int half)
    {
        // The corners of two boxes share too little light to matter.
        var radius = 2.0 * half + 1;
        Point[] places = [.. sources.Select(source => source.Place)];
        var index = new Neighborhoods(places, radius);
        var pairs = new List<(int Star, int Other)>();
        var counts = new int[places.Length];
        var near = new List<int>();
        for (var star = 0; star < places.Length; star++)
        {
            // Each pair is found once, by the star with the larger box.
            var hole = sources[star].HoleRadius;
            foreach (var other in index.Within(places[star], radius + 2 * hole, near))
            {
                var otherHole = sources[other].HoleRadius;
                if (otherHole < hole || (otherHole == hole && other < star))
                {
                    pairs.Add((star, other));
                    counts[star]++;
                    counts[other]++;
                }
            }
        }

        var neighbors = Array.ConvertAll(counts, count => new int[count]);
        var filled = new int[places.Length];
        foreach (var (star, other) in pairs)
        {
            neighbors[star][filled[star]++] = other;
            neighbors[other][filled[other]++] = star;
        }

        return neighbors;
    }

    private void AddPrior(int star)
    {
        var source = sources[star];
        if (source.Prior is not { } prior)
        {
            return;
        }

        var placeSigma = prior.IsForced ? prior.Slack : double.Hypot(prior.PlaceSigma, prior.Slack);
        var onShift = Math.Pow(source.Flux * placeSigma, -2);
        var precisions = Vector256.Create(Math.Pow(prior.FluxSigma, -2), onShift, onShift, 0);
        var back = source.Flux * (prior.Place - source.Place);
        Own[star] += Matrix4.Diagonal(precisions);
        Gradients[star] += precisions * Vector256.Create(prior.Flux - source.Flux, back.X, back.Y, 0);
    }

    private void AddPairsWithLaterStars(int star, Jacobian jacobian)
    {
        var neighbors = Neighbors[star];
        for (var i = 0; i < neighbors.Length; i++)
        {
            if (neighbors[i] > star)
            {
                Shared[star][i] += jacobian.Product(star, neighbors[i]);
            }
        }
    }

    /// <summary>H is symmetric, so each pair's block is summed once.</summary>
    private void MirrorPairsWithEarlierStars(int star)
    {
        var neighbors = Neighbors[star];
        for (var i = 0; i < neighbors.Length; i++)
        {
            var other = neighbors[i];
            if (other < star)
            {
                Shared[star][i] = Shared[other][Neighbors[other].IndexOf(star)].Transposed;
            }
        }
    }
}
