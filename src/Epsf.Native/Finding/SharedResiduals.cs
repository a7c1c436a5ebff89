using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The light that the brightest stars all leave at the same offsets, such as their spikes.</summary>
/// <remarks>A spike covers too little of a ring to show in its scatter. Comparing the stars shows it.</remarks>
internal static class SharedResiduals
{
    // Fewer stars could all have a neighbour at one offset by chance. Beyond the second number they are too faint.
    private const int LeastStars = 4;
    private const int MostStars = 6;

    /// <summary>The most light that they all leave in each ring, as a fraction of a star's flux.</summary>
    /// <param name="exposure">The exposure, with its stars subtracted.</param>
    /// <param name="brightest">Stars within it, brightest first.</param>
    /// <param name="ringWidth">The rings' width, in pixels.</param>
    /// <param name="rings">Their number.</param>
    public static double[] ByRing(Exposure exposure, PlacedStar[] brightest, double ringWidth, int rings)
    {
        var highest = new double[rings];
        var stars = brightest.AsSpan(0, Math.Min(brightest.Length, MostStars));
        var reach = (int)(rings * ringWidth);
        for (var dy = -reach; dy <= reach; dy++)
        {
            for (var dx = -reach; dx <= reach; dx++)
            {
                var offset = new Point(dx, dy);
                var ring = (int)Math.Round(offset.Length / ringWidth);
                if (ring < rings)
                {
                    highest[ring] = Math.Max(highest[ring], LeastAt(exposure, stars, offset));
                }
            }
        }

        return highest;
    }

    /// <summary>The least of the stars' residuals at an offset, over their fluxes. It is 0 for too few.</summary>
    private static double LeastAt(Exposure exposure, Span<PlacedStar> stars, Point offset)
    {
        var least = double.PositiveInfinity;
        var count = 0;
        foreach (var star in stars)
        {
            var y = (int)Math.Round(star.Position.Y + offset.Y);
            var x = (int)Math.Round(star.Position.X + offset.X);
            var isInside = y >= 0 && y < exposure.Shape.Y && x >= 0 && x < exposure.Shape.X;
            if (isInside && exposure.Weights[y, x] > 0)
            {
                // Less one σ, noise alone is almost never positive around all the stars.
                least = Math.Min(least, (exposure.Residuals[y, x] - 1 / exposure.Weights[y, x]) / star.Flux);
                count++;
            }
        }

        return count >= LeastStars ? least : 0;
    }
}
