using Epsf.Interpolation;

namespace Epsf.Diagnostics;

/// <summary>An ePSF's full width at half maximum, from its table of values or from its model.</summary>
internal static class Fwhm
{
    // Lines 5° apart. A width changes little with angle near its minimum.
    private const int DirectionsForNarrowest = 36;

    // The two axes and the two diagonals.
    private const int DirectionsForMean = 4;

    // The peak is sought on a square of points, which has this many on each side of the best point so far.
    // Each square spans one spacing of the last on each side.
    private const int PeakSearchHalfSide = 4;

    // In pixels. The first square then reaches 2 pixels from the ePSF's origin.
    private const double FirstPeakSpacing = 0.5;

    // In pixels. The peak is flat, so its place matters little to its height.
    private const double FinestPeakSpacing = 1e-4;

    // In pixels. Outward steps must be short enough not to jump over a dip below half the peak.
    private const double OutwardStep = 0.1;

    // The outward steps lengthen with the radius, so that a wide ePSF does not take many.
    private const double OutwardGrowth = 1.05;

    // In pixels. It is far below the noise in any ePSF's width.
    private const double RadiusAccuracy = 1e-6;

    /// <summary>
    /// The widths along x and y in grid steps, each from the sum of the three lines through the peak.
    /// It is null if the ePSF does not fall to half its peak on its grid.
    /// </summary>
    public static Point? Measure(Grid grid)
    {
        var peak = grid.Peak();
        Span<double> alongX = stackalloc double[grid.Columns];
        for (var y = Math.Max(peak.Y - 1, 0); y <= Math.Min(peak.Y + 1, grid.Rows - 1); y++)
        {
            for (var x = 0; x < grid.Columns; x++)
            {
                alongX[x] += grid[y, x];
            }
        }

        Span<double> alongY = stackalloc double[grid.Rows];
        for (var x = Math.Max(peak.X - 1, 0); x <= Math.Min(peak.X + 1, grid.Columns - 1); x++)
        {
            for (var y = 0; y < grid.Rows; y++)
            {
                alongY[y] += grid[y, x];
            }
        }

        var widths = new Point(WidthOf(alongX), WidthOf(alongY));
        return grid[peak.Y, peak.X] > 0 && widths.IsFinite ? widths : null;
    }

    /// <summary>The least width through the peak in any direction, in pixels. NaN if no peak is positive.</summary>
    public static double Narrowest(IStarShape epsf) => Widths(epsf, DirectionsForNarrowest).Min();

    /// <summary>The width through the peak, averaged over direction, in pixels. NaN if no peak is positive.</summary>
    public static double Mean(IStarShape epsf) => Widths(epsf, DirectionsForMean).Average();

    /// <summary>The width of a profile in its own steps, or NaN if it has none.</summary>
    private static double WidthOf(ReadOnlySpan<double> profile)
    {
        var peak = 0;
        for (var i = 1; i < profile.Length; i++)
        {
            if (profile[i] > profile[peak])
            {
                peak = i;
            }
        }

        return profile[peak] > 0 ? HalfPoint(profile, peak, 1) - HalfPoint(profile, peak, -1) : double.NaN;
    }

    /// <summary>Where a profile first falls to half its peak, going left (-1) or right (1), or else NaN.</summary>
    private static double HalfPoint(ReadOnlySpan<double> profile, int peak, int direction)
    {
        var half = profile[peak] / 2;
        for (var i = peak; i + direction >= 0 && i + direction < profile.Length; i += direction)
        {
            var next = profile[i + direction];
            if (next <= half)
            {
                // Interpolate linearly between the two values.
                return i + direction * (profile[i] - half) / (profile[i] - next);
            }
        }

        return double.NaN;
    }

    /// <summary>The widths along lines through the peak, at equal angles.</summary>
    private static double[] Widths(IStarShape epsf, int directions)
    {
        var peak = FindPeak(epsf);
        var half = epsf.ValueAt(peak) / 2;
        if (!(half > 0))
        {
            return [double.NaN];
        }

        var widths = new double[directions];
        for (var i = 0; i < directions; i++)
        {
            var (sin, cos) = double.SinCosPi((double)i / directions);
            var forward = DistanceToLevel(epsf, peak, new Point(cos, sin), half);
            var backward = DistanceToLevel(epsf, peak, new Point(-cos, -sin), half);
            widths[i] = forward + backward;
        }

        return widths;
    }

    private static Point FindPeak(IStarShape epsf)
    {
        var peak = new Point(0, 0);
        for (var spacing = FirstPeakSpacing; spacing > FinestPeakSpacing; spacing /= PeakSearchHalfSide)
        {
            peak = SquareAround(peak, spacing).MaxBy(epsf.ValueAt);
        }

        return peak;
    }

    private static IEnumerable<Point> SquareAround(Point middle, double spacing)
    {
        for (var y = -PeakSearchHalfSide; y <= PeakSearchHalfSide; y++)
        {
            for (var x = -PeakSearchHalfSide; x <= PeakSearchHalfSide; x++)
            {
                yield return middle + spacing * new Point(x, y);
            }
        }
    }

    /// <summary>How far from its peak, in some direction, the ePSF first falls to a positive level.</summary>
    private static double DistanceToLevel(IStarShape epsf, Point peak, Point direction, double level)
    {
        // Step outward until the level is passed. The model is zero off its grid, so this ends.
        var inside = 0.0;
        var outside = OutwardStep;
        while (epsf.ValueAt(peak + outside * direction) > level)
        {
            inside = outside;
            outside = OutwardGrowth * outside + OutwardStep;
        }

        // Then bisect the last step.
        while (outside - inside > RadiusAccuracy)
        {
            var middle = (inside + outside) / 2;
            if (epsf.ValueAt(peak + middle * direction) > level)
            {
                inside = middle;
            }
            else
            {
                outside = middle;
            }
        }

        return outside;
    }
}
