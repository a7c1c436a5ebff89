using System.Runtime.InteropServices;
using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>A bright star's light within a wide circle, over its fitted flux.</summary>
/// <param name="Star">Its index in the fit.</param>
/// <param name="Ratio">That ratio.</param>
/// <param name="Error">Its σ from the noise of the sky.</param>
internal readonly record struct WideRatio(int Star, double Ratio, double Error);

/// <summary>Compares the brightest stars' fitted fluxes with all their light, for the aperture correction.</summary>
/// <remarks>The sky is that of a ring around each, since the exposure's own has some of their wings.</remarks>
internal static class WideApertures
{
    // A radius of this many FWHM holds all but a few percent of a star. A wider one adds mostly noise.
    private const double RadiusInFwhm = 4;

    // Sharp stars have diffraction rings and halos that reach this many pixels all the same.
    private const double LeastRadius = 8;

    // The sky's ring starts at the circle's edge, and ends at this many times its radius.
    private const double RingEnd = 1.5;

    // The brightest stars have nearly all of the weight, so more than this many would add only time.
    private const int MostStars = 40;
    private const double LeastSignalToNoise = 20;

    // A star needs this share of usable pixels in its circle and ring. The fit stands in for the rest.
    private const double LeastUsableShare = 0.9;

    public static double RadiusOf(ListResult fit) => Math.Max(Math.Ceiling(RadiusInFwhm * fit.Fwhm), LeastRadius);

    /// <summary>Those of the brightest clean stars whose rings are on the image, and clear of each other.</summary>
    public static List<WideRatio> Measure(ListResult fit)
    {
        var radius = RadiusOf(fit);
        var reach = (int)Math.Ceiling(RingEnd * radius);
        var candidates = Enumerable.Range(0, fit.Stars.Length)
            .Where(star => fit.Stars[star].Cautions == Cautions.None)
            .Where(star => fit.Stars[star].Flux > LeastSignalToNoise * fit.Stars[star].FluxError)
            .OrderByDescending(star => fit.Stars[star].Flux);
        var ratios = new List<WideRatio>();
        foreach (var star in candidates.TakeWhile(_ => ratios.Count < MostStars))
        {
            var place = fit.Stars[star].Position;
            var isApart = ratios.TrueForAll(other => (fit.Stars[other.Star].Position - place).Length > 2 * reach);
            if (isApart && RatioOf(fit, star, radius, reach) is { } ratio)
            {
                ratios.Add(ratio);
            }
        }

        return ratios;
    }

    private static WideRatio? RatioOf(ListResult fit, int star, double radius, int reach)
    {
        var exposure = fit.Exposure;
        var (center, subtractedFlux) = fit.Subtracted[star];
        var box = exposure.Image.Around(center, new Shape(reach, reach));
        if (box.Shape != new Shape(2 * reach + 1, 2 * reach + 1))
        {
            return null;
        }

        var stamp = new Stamp();
        stamp.Sample(exposure.Shapes.Exact.At(center, subtractedFlux), center, box, withSlopes: false);
        var inside = new List<double>();
        var ring = new List<double>();
        var ownLight = 0.0;
        var pixels = 0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                var distance = (new Point(x, y) - center).Length;
                pixels += distance <= reach ? 1 : 0;
                ownLight += distance <= radius ? subtractedFlux * stamp.Values(y - box.Top)[x - box.Left] : 0;
                if (distance <= reach && exposure.Weights[y, x] > 0)
                {
                    (distance <= radius ? inside : ring).Add(exposure.Residuals[y, x] + exposure.Sky.Levels[y, x]);
                }
            }
        }

        if (inside.Count + ring.Count < LeastUsableShare * pixels)
        {
            return null;
        }

        // Stars too faint to be found lie in both, so the ring's mean is not clipped.
        var light = ownLight + inside.Sum() - inside.Count * ring.Average();
        var noise = Scatter(ring) * Math.Sqrt(inside.Count * (1 + (double)inside.Count / ring.Count));
        var flux = fit.Stars[star].Flux;
        return new(star, light / flux, noise / flux);
    }

    private static double Scatter(List<double> values)
    {
        var median = Sorting.PartitionToMedian(CollectionsMarshal.AsSpan(values));
        return SkyMesh.SigmaPerMedian * Sorting.PartitionToMedian([.. values.Select(v => Math.Abs(v - median))]);
    }
}
