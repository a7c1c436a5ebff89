using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The light that the brightest stars all leave at the same offsets, such as their spikes.</summary>
/// <remarks>A spike covers too little of a ring to show in its scatter. A median over the stars shows it.</remarks>
internal static class SharedResiduals
{
    // A median needs three stars to pass over one's neighbour. Beyond the second number they are too faint to help.
    private const int LeastStars = 3;
    private const int MostStars = 7;

    // The median is lowered by this many σ of a typical star's pixel, so that noise alone gives nothing.
    private const double NoiseSigmas = 1.5;

    /// <summary>The highest such light in each ring, as a fraction of a star's flux.</summary>
    /// <param name="exposure">The exposure, whose weights are those of its noise alone.</param>
    /// <param name="brightest">Stars within it, brightest first.</param>
    /// <param name="ringWidth">The rings' width, in pixels.</param>
    /// <param name="rings">Their number.</param>
    public static double[] ByRing(Exposure exposure, PlacedStar[] brightest, double ringWidth, int rings)
    {
        var highest = new double[rings];
        var stars = brightest.AsSpan(0, Math.Min(brightest.Length, MostStars));
        var reach = (int)(rings * ringWidth);
        Span<double> shares = stackalloc double[MostStars];
        for (var dy = -reach; dy <= reach; dy++)
        {
            for (var dx = -reach; dx <= reach; dx++)
            {
                var offset = new Point(dx, dy);
                var ring = (int)Math.Round(offset.Length / ringWidth);
                var count = ring < rings ? Collect(exposure, stars, offset, shares) : 0;
                if (count >= LeastStars)
                {
                    highest[ring] = Math.Max(highest[ring], Sorting.PartitionToMedian(shares[..count]));
                }
            }
        }

        return highest;
    }

    /// <summary>Writes each star's residual at an offset, over its flux, and returns how many have one.</summary>
    private static int Collect(Exposure exposure, Span<PlacedStar> stars, Point offset, Span<double> shares)
    {
        var count = 0;
        foreach (var star in stars)
        {
            var y = (int)Math.Round(star.Position.Y + offset.Y);
            var x = (int)Math.Round(star.Position.X + offset.X);
            var isInside = y >= 0 && y < exposure.Shape.Y && x >= 0 && x < exposure.Shape.X;
            if (isInside && exposure.Weights[y, x] > 0)
            {
                shares[count] = (exposure.Residuals[y, x] - NoiseSigmas / exposure.Weights[y, x]) / star.Flux;
                count++;
            }
        }

        return count;
    }
}
