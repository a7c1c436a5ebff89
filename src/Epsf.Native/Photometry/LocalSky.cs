using System.Runtime.InteropServices;
using Epsf.Gridpoints;

namespace Epsf.Photometry;

/// <summary>
/// The sky under a star, as the 3σ-clipped median of a ring of pixels. Several stars are sorted and clipped at once,
/// one in each lane of a vector. One instance serves one thread.
/// </summary>
internal sealed class LocalSky
{
    // A vector of stars is quick to measure, so a thread takes several at a time.
    private const int VectorsPerBatch = 16;

    private static readonly SigmaClip Clip = new();

    private readonly SkyImage image;
    private readonly double innerSquared;
    private readonly double outerSquared;

    // The pixels on each side of a star's own that hold its ring, at any pixel phase.
    private readonly int halfSide;
    private readonly double[] rowPixels;
    private readonly double[] rowWeights;

    // Each star's ring is in its own lane. Shorter rings are padded with +∞, which sorts last and is ignored.
    private readonly List<Lanes> samples = [];

    private LocalSky(SkyImage image, double inner, double outer)
    {
        this.image = image;
        innerSquared = inner * inner;
        outerSquared = outer * outer;
        halfSide = (int)Math.Ceiling(outer + 0.5);
        rowPixels = new double[2 * halfSide + 1];
        rowWeights = new double[2 * halfSide + 1];
    }

    /// <summary>The sky of each star, or NaN where the ring between two radii has no usable pixel.</summary>
    public static double[] Measure(SkyImage image, Target[] targets, double inner, double outer, WorkerTeam team)
    {
        var skies = new double[targets.Length];
        var workers = team.ForEachWorker(() => new LocalSky(image, inner, outer));
        var vectors = Simd.Padded(targets.Length) / Simd.Width;
        team.For(vectors, VectorsPerBatch, (vector, worker) =>
        {
            var first = vector * Simd.Width;
            var count = Math.Min(Simd.Width, targets.Length - first);
            workers[worker].MeasureVector(targets.AsSpan(first, count), skies.AsSpan(first, count));
        });
        return skies;
    }

    private void MeasureVector(ReadOnlySpan<Target> targets, Span<double> skies)
    {
        samples.Clear();
        for (var lane = 0; lane < targets.Length; lane++)
        {
            if (targets[lane].Position.IsFinite)
            {
                CollectRing(targets[lane].Position, lane);
            }
        }

        var sorted = CollectionsMarshal.AsSpan(samples);
        Sorting.SortLanes(sorted);
        var medians = Clip.Apply(sorted).Median(sorted);
        for (var lane = 0; lane < skies.Length; lane++)
        {
            skies[lane] = medians[lane];
        }
    }

    private void CollectRing(Point center, int lane)
    {
        var box = image.Around(center, new Shape(halfSide, halfSide));
        var pixels = rowPixels.AsSpan(0, box.Shape.X);
        var weights = rowWeights.AsSpan(0, box.Shape.X);
        var count = 0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            image.Read(y, box.Left, pixels, weights);
            for (var x = 0; x < pixels.Length; x++)
            {
                var offset = new Point(box.Left + x, y) - center;
                var radiusSquared = offset.Dot(offset);
                if (weights[x] > 0 && radiusSquared >= innerSquared && radiusSquared < outerSquared)
                {
                    Store(count, lane, pixels[x]);
                    count++;
                }
            }
        }
    }

    private void Store(int index, int lane, double value)
    {
        if (index == samples.Count)
        {
            samples.Add(new Lanes(double.PositiveInfinity));
        }

        var numbers = MemoryMarshal.Cast<Lanes, double>(CollectionsMarshal.AsSpan(samples));
        numbers[index * Simd.Width + lane] = value;
    }
}
