using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>The sky in a ring around each star, over the exposure's own sky, and how a fit responds to it.</summary>
internal sealed class RingSkies
{
    public RingSkies(Exposure exposure, IReadOnlyList<Source> sources, double inner, double outer, WorkerTeam team)
    {
        Target[] targets = [.. sources.Select(source => new Target(source.Place))];
        Levels = LocalSky.Measure(exposure.WithoutSky(), targets, inner, outer, team);
        var stamp = new Stamp();
        Responses = [.. sources.Select(source => ResponseOf(source, exposure, stamp))];
    }

    /// <summary>The level around each star, or NaN if its ring has no usable pixel.</summary>
    public double[] Levels { get; }

    /// <summary>Jᵀr for each star, as in <see cref="CrowdEquations"/>, if every residual were 1.</summary>
    public Quad[] Responses { get; }

    private static Quad ResponseOf(Source source, Exposure exposure, Stamp stamp)
    {
        var box = exposure.BoxOf(source, source.Place);
        if (box.IsEmpty)
        {
            return Quad.Zero;
        }

        stamp.Sample(exposure.Shapes.Near(source.Place), source.Place, box, withSlopes: true);
        var sum = Quad.Zero;
        for (var y = 0; y < box.Shape.Y; y++)
        {
            for (var x = 0; x < box.Shape.X; x++)
            {
                var weight = exposure.Weights[box.Top + y, box.Left + x];
                var columns = Vector256.Create(stamp.Values(y)[x], -stamp.SlopesX(y)[x], -stamp.SlopesY(y)[x], 0);
                sum += weight * weight * columns;
            }
        }

        return exposure.Scale * sum;
    }
}
