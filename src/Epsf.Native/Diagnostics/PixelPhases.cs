using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>Where fitted stars lie within their pixels. Real stars lie anywhere, so bunching shows a bias.</summary>
internal static class PixelPhases
{
    // The bins of phase along each axis. The formula for the p-value in Uniformity holds only for this number.
    private const int Bins = 4;

    // Pearson's test needs several stars in each bin, and this gives 8 on average.
    private const int LeastStars = 32;

    // photutils warns of a build whose phases have a p-value below this.
    private const double BunchedPValue = 1e-6;

    /// <summary>A centre minus the centre of the nearest pixel.</summary>
    public static Point Of(Point center) =>
        new(center.X - Math.Floor(center.X + 0.5), center.Y - Math.Floor(center.Y + 0.5));

    public static bool AreBunched(ReadOnlySpan<StarFit> stars) => Uniformity(stars) < BunchedPValue;

    /// <summary>Whether most gridsections have no sample.</summary>
    public static bool AreTooFew(ReadOnlySpan<StarFit> stars, Shape oversampling)
    {
        var empty = PerGridsection(stars, oversampling).Values.Count(0);
        return 2 * empty > oversampling.Area;
    }

    /// <summary>The p-value of Pearson's test on the phases along both axes, or NaN if the stars are too few.</summary>
    public static double Uniformity(ReadOnlySpan<StarFit> stars)
    {
        var countsX = new int[Bins];
        var countsY = new int[Bins];
        foreach (var star in stars)
        {
            if (star.IsGood)
            {
                countsX[Bin(star.Center.X, Bins)]++;
                countsY[Bin(star.Center.Y, Bins)]++;
            }
        }

        var total = countsX.Sum();
        if (total < LeastStars)
        {
            return double.NaN;
        }

        var expected = (double)total / Bins;
        var chiSquare = countsX.Concat(countsY).Sum(count => (count - expected) * (count - expected) / expected);

        // There are 2 (Bins - 1) = 6 degrees of freedom, for which the tail is exp(-h) (1 + h + h² / 2), h = χ² / 2.
        var h = chiSquare / 2;
        return Math.Exp(-h) * (1 + h + h * h / 2);
    }

    /// <summary>
    /// The number of stars whose phase is nearest to each of 0, 1 / oversampling, 2 / oversampling and so on.
    /// That is the number of samples in a gridsection.
    /// </summary>
    public static Grid PerGridsection(ReadOnlySpan<StarFit> stars, Shape oversampling)
    {
        var counts = new Grid(oversampling);
        var halfStep = new Point(0.5, 0.5).InPixels(oversampling);
        foreach (var star in stars)
        {
            if (star.IsGood)
            {
                var shifted = star.Center + halfStep;
                counts[Bin(shifted.Y, oversampling.Y), Bin(shifted.X, oversampling.X)]++;
            }
        }

        return counts;
    }

    /// <summary>
    /// How well dithers spread each star over pixel phase: 1 - |mean of exp(2πi phase)|², averaged over
    /// the stars, along the worse axis. It is 0 for whole-pixel dithers or none, and 1 for a uniform grid.
    /// </summary>
    public static double DitherSpread(StarFit[] stars, LinkedViews links)
    {
        var spreads = new List<Point>();
        foreach (var views in links.Stars)
        {
            Point[] centers = [.. views.Where(view => stars[view].IsGood).Select(view => stars[view].Center)];
            if (centers.Length > 1)
            {
                var alongX = Spread(Array.ConvertAll(centers, center => center.X));
                var alongY = Spread(Array.ConvertAll(centers, center => center.Y));
                spreads.Add(new Point(alongX, alongY));
            }
        }

        if (spreads.Count == 0)
        {
            return 0;
        }

        return Math.Min(spreads.Average(spread => spread.X), spreads.Average(spread => spread.Y));
    }

    private static double Spread(double[] coordinates)
    {
        var meanCos = coordinates.Average(coordinate => double.CosPi(2 * coordinate));
        var meanSin = coordinates.Average(coordinate => double.SinPi(2 * coordinate));
        return 1 - Math.Pow(meanCos, 2) - Math.Pow(meanSin, 2);
    }

    /// <summary>Which of some equal bins holds the fractional part of a coordinate.</summary>
    private static int Bin(double coordinate, int bins)
    {
        var fraction = coordinate - Math.Floor(coordinate);
        return Math.Clamp((int)(bins * fraction), 0, bins - 1);
    }
}
