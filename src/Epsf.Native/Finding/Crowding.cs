using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>How much of the light under each star is its neighbours'.</summary>
internal static class Crowding
{
    /// <summary>The magnitudes by which each star's fitted flux would rise if no other were subtracted.</summary>
    public static double[] Measure(Exposure exposure, IReadOnlyList<Source> sources, WorkerTeam team)
    {
        var stars = exposure.Placed(sources);
        var light = new Grid(exposure.Shape);
        exposure.AddLight(light, stars, team);
        var stamps = team.ForEachWorker(() => new Stamp());
        var magnitudes = new double[stars.Length];
        team.For(stars.Length, batch: 64, (i, worker) =>
        {
            var blended = FluxIn(light, exposure, sources[i], stars[i].Position, stamps[worker]);
            magnitudes[i] = 2.5 * Math.Log10(Math.Max(blended / stars[i].Flux, 1));
        });
        return magnitudes;
    }

    /// <summary>The least-squares flux of one star at a place, in an image of all the stars' light.</summary>
    private static double FluxIn(Grid light, Exposure exposure, Source source, Point center, Stamp stamp)
    {
        var box = exposure.BoxOf(source, center);
        if (box.IsEmpty)
        {
            return double.NaN;
        }

        stamp.Sample(exposure.Shapes.Near(center), center, box, withSlopes: false);
        var evidence = 0.0;
        var information = 0.0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                var own = stamp.Values(y - box.Top)[x - box.Left];
                var weighted = exposure.Weights[y, x] * exposure.Weights[y, x] * own;
                evidence += weighted * light[y, x];
                information += weighted * own;
            }
        }

        return evidence / information;
    }
}
