using Epsf.Fitting;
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
    public CrowdEquations(IReadOnlyList<Source> sources, IReadOnlyList<Exposure> exposures, WorkerTeam team)
    {
        this.sources = sources;
        Neighbors = NeighborsOf(sources, exposures.Max(exposure => exposure.Footprint.Half.Longer));
        Gradients = new Quad[sources.Count];
        Own = new Matrix4[sources.Count];
        Shared = Array.ConvertAll(Neighbors, others => new Matrix4[others.Length]);
        var stamps = team.ForEachWorker(() => new Stamp());
        var columns = new Columns[sources.Count];
        foreach (var exposure in exposures)
        {
            team.For(sources.Count, StarsPerBatch, (star, worker) =>
                columns[star] = Add(star, exposure, stamps[worker]));
            team.For(sources.Count, StarsPerBatch, (star, _) => AddPairs(star, columns));
        }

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
        var index = new Neighborhoods([.. sources.Select(source => source.Place)], radius);
        List<int>[] lists = [.. sources.Select(_ => new List<int>())];
        var near = new List<int>();
        for (var star = 0; star < sources.Count; star++)
        {
            // Each pair is found once, by the star with the larger box.
            var hole = sources[star].HoleRadius;
            foreach (var other in index.Within(sources[star].Place, radius + 2 * hole, near))
            {
                var otherHole = sources[other].HoleRadius;
                if (otherHole < hole || (otherHole == hole && other < star))
                {
                    lists[star].Add(other);
                    lists[other].Add(star);
                }
            }
        }

        return Array.ConvertAll(lists, list => list.ToArray());
    }

    /// <summary>Σ a bᵀ over the pixels that two stars share.</summary>
    private static Matrix4 Product(Columns a, Columns b)
    {
        var shared = a.Box.Within(b.Box);
        var byFlux = Quad.Zero;
        var byX = Quad.Zero;
        var byY = Quad.Zero;
        for (var y = shared.Top; y < shared.Bottom; y++)
        {
            var ours = a.Row(y, shared);
            var theirs = b.Row(y, shared);
            for (var x = 0; x < ours.Length; x++)
            {
                byFlux += ours[x][0] * theirs[x];
                byX += ours[x][1] * theirs[x];
                byY += ours[x][2] * theirs[x];
            }
        }

        return new(byFlux, byX, byY, Quad.Zero);
    }

    private Columns Add(int star, Exposure exposure, Stamp stamp)
    {
        var source = sources[star];
        var center = exposure.Map.At(source.Place);
        var box = exposure.BoxOf(source, center);
        if (box.IsEmpty)
        {
            return default;
        }

        stamp.Sample(exposure.Shapes.Near(center), center, box, withSlopes: true);
        var slopes = exposure.Map.Slopes(source.Place);
        var columns = new Columns(box, new Quad[box.Shape.Area]);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            var row = columns.Row(y, box);
            var values = stamp.Values(y - box.Top);
            var slopesX = stamp.SlopesX(y - box.Top);
            var slopesY = stamp.SlopesY(y - box.Top);
            for (var x = 0; x < row.Length; x++)
            {
                // Moving the star by +x changes each pixel's Δx by -x.
                var byX = -(slopesX[x] * slopes.XX + slopesY[x] * slopes.YX);
                var byY = -(slopesX[x] * slopes.XY + slopesY[x] * slopes.YY);
                var weight = exposure.Weights[y, box.Left + x];
                row[x] = weight * exposure.Scale * Vector256.Create(values[x], byX, byY, 0);
                Gradients[star] += weight * exposure.Residuals[y, box.Left + x] * row[x];
            }
        }

        Own[star] += Product(columns, columns);
        return columns;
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

    private void AddPairs(int star, Columns[] columns)
    {
        for (var i = 0; i < Neighbors[star].Length; i++)
        {
            Shared[star][i] += Product(columns[star], columns[Neighbors[star][i]]);
        }
    }

    /// <summary>A star's weighted columns of the Jacobian, at each pixel of its box in one exposure.</summary>
    private readonly record struct Columns(PixelBox Box, Quad[] Pixels)
    {
        /// <summary>The part of one of the image's rows that is within a smaller box.</summary>
        public Span<Quad> Row(int y, PixelBox part) =>
            Pixels.AsSpan((y - Box.Top) * Box.Shape.X + part.Left - Box.Left, part.Shape.X);
    }
}
