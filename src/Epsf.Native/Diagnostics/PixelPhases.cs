using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>Where fitted stars lie within their pixels. Real stars lie anywhere, so bunching shows a bias.</summary>
internal static class PixelPhases
{
    private const int Bins = 4, LeastStars = 32;

    // photutils' level for warning of a build.
    private const double Bunched = 1e-6;

    /// <summary>A centre minus that of the nearest pixel.</summary>
    public static Point Of(Point center) => new(center.X - Math.Floor(center.X + 0.5), center.Y - Math.Floor(center.Y + 0.5));

    public static bool AreBunched(ReadOnlySpan<StarFit> stars) => Uniformity(stars) < Bunched;

    /// <summary>Whether most gridsections have no sample.</summary>
    public static bool AreTooFew(ReadOnlySpan<StarFit> stars, Shape oversampling) => 2 * PerGridsection(stars, oversampling).Values.Count(0) > oversampling.Area;

    /// <summary>The p-value of Pearson's test on the phases along both axes, or NaN if the stars are too few.</summary>
    public static double Uniformity(ReadOnlySpan<StarFit> stars)
    {
        Span<int> counts = stackalloc int[2 * Bins];
        var total = 0;
        foreach (var star in stars)
        {
            if (star.IsGood)
            {
                counts[Bin(star.Center.X, Bins)]++;
                counts[Bins + Bin(star.Center.Y, Bins)]++;
                total++;
            }
        }

        var (expected, half) = ((double)total / Bins, 0.0);
        foreach (var count in counts)
        {
            half += 0.5 * (count - expected) * (count - expected) / expected;
        }

        // The tail of χ² with 6 degrees of freedom.
        return total >= LeastStars ? Math.Exp(-half) * (1 + half + half * half / 2) : double.NaN;
    }

    /// <summary>The number of stars whose phase is nearest each of 0, 1 / oversampling, ...: the samples in a gridsection.</summary>
    public static Grid PerGridsection(ReadOnlySpan<StarFit> stars, Shape oversampling)
    {
        var counts = new Grid(oversampling);
        foreach (var star in stars)
        {
            var center = star.Center + new Point(0.5, 0.5).InPixels(oversampling);
            counts[Bin(center.Y, oversampling.Y), Bin(center.X, oversampling.X)] += star.IsGood ? 1 : 0;
        }

        return counts;
    }

    /// <summary>
    /// How well dithers spread each star over pixel phase: 1 - |mean of exp(2πi phase)|², averaged over
    /// the stars, along the worse axis. It is 0 for whole-pixel dithers or none, and 1 for a uniform grid.
    /// </summary>
    public static double DitherSpread(StarFit[] stars, LinkedViews links)
    {
        var groups = links.Stars.Select(views => views.Where(i => stars[i].IsGood).Select(i => stars[i].Center).ToArray()).Where(views => views.Length > 1).ToArray();
        return groups.Length == 0 ? 0 : Math.Min(groups.Average(views => Spread(views, c => c.X)), groups.Average(views => Spread(views, c => c.Y)));

        static double Spread(Point[] views, Func<Point, double> axis) =>
            1 - Math.Pow(views.Average(c => double.CosPi(2 * axis(c))), 2) - Math.Pow(views.Average(c => double.SinPi(2 * axis(c))), 2);
    }

    private static int Bin(double coordinate, int bins) => Math.Clamp((int)(bins * (coordinate - Math.Floor(coordinate))), 0, bins - 1);
}
