using System.Runtime.InteropServices;
using Epsf.Gridpoints;

namespace Epsf.Photometry;

/// <summary>The 3σ-clipped median of a ring of pixels, for a vector of stars at a time. One instance serves one thread.</summary>
internal sealed class LocalSky(SkyImage image, double inner, double outer)
{
    private static readonly SigmaClip Clip = new();

    private readonly int half = (int)Math.Ceiling(outer + 0.5);
    private readonly double[] pixels = new double[2 * (int)outer + 5], weights = new double[2 * (int)outer + 5];
    private readonly List<Lanes> samples = [];

    /// <summary>The sky of each of up to <see cref="Simd.Width"/> stars, or NaN where the ring has no usable pixel.</summary>
    public Lanes Around(ReadOnlySpan<Target> targets)
    {
        samples.Clear();
        for (var lane = 0; lane < targets.Length; lane++)
        {
            Collect(targets[lane].Position, lane);
        }

        var sorted = CollectionsMarshal.AsSpan(samples);
        Sorting.SortLanes(sorted);
        return Clip.Apply(sorted).Median(sorted);
    }

    private void Collect(Point center, int lane)
    {
        var (top, left, (rows, columns)) = center.IsFinite ? image.Around(center, new(half, half)) : default;
        for (int y = top, count = 0; y < top + rows; y++)
        {
            image.Read(y, left, pixels.AsSpan(0, columns), weights.AsSpan(0, columns));
            for (var x = 0; x < columns; x++)
            {
                var offset = new Point(left + x, y) - center;
                if (weights[x] > 0 && offset.Dot(offset) >= inner * inner && offset.Dot(offset) < outer * outer)
                {
                    if (count == samples.Count)
                    {
                        samples.Add(new(double.PositiveInfinity));
                    }

                    MemoryMarshal.Cast<Lanes, double>(CollectionsMarshal.AsSpan(samples))[count++ * Simd.Width + lane] = pixels[x];
                }
            }
        }
    }
}
