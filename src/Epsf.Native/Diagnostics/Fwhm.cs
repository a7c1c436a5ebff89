using Epsf.Interpolation;

namespace Epsf.Diagnostics;

/// <summary>An ePSF's full width at half maximum.</summary>
internal static class Fwhm
{
    /// <summary>
    /// The widths along x and y in grid steps, each from the three lines through the peak, or null if
    /// the ePSF does not fall to half its peak on its grid.
    /// </summary>
    public static Point? Measure(Grid grid)
    {
        var (y, x) = grid.Peak();
        var widths = new Point(Along(grid.Values, grid.Columns, 1, y, grid.Rows, grid.Columns), Along(grid.Values, grid.Rows, grid.Columns, x, grid.Columns, 1));
        return grid[y, x] > 0 && widths.IsFinite ? widths : null;
    }

    /// <summary>The least width through the peak in any direction, in pixels. NaN if there is no positive peak.</summary>
    public static double Narrowest(IStarShape epsf) => Widths(epsf, 36).Min();

    /// <summary>The mean of those widths.</summary>
    public static double Mean(IStarShape epsf) => Widths(epsf, 4).Average();

    private static IEnumerable<double> Widths(IStarShape epsf, int directions)
    {
        var peak = default(Point);
        for (var step = 0.5; step > 1e-4; step /= 4)
        {
            var around = peak;
            peak = Enumerable.Range(0, 81).Select(i => around + step * new Point(i % 9 - 4, i / 9 - 4)).MaxBy(at => epsf.ValueAt(at));
        }

        var half = epsf.ValueAt(peak) / 2;
        return half > 0
            ? Enumerable.Range(0, directions).Select(i => double.SinCosPi((double)i / directions)).Select(d => Reach(new(d.CosPi, d.SinPi)) + Reach(new(-d.CosPi, -d.SinPi)))
            : [double.NaN];

        // The model is zero off its grid, so the march outward ends.
        double Reach(Point direction)
        {
            double inside = 0, outside = 0.1;
            while (epsf.ValueAt(peak + outside * direction) > half)
            {
                (inside, outside) = (outside, 1.05 * outside + 0.1);
            }

            while (outside - inside > 1e-6)
            {
                var middle = (inside + outside) / 2;
                (inside, outside) = epsf.ValueAt(peak + middle * direction) > half ? (middle, outside) : (inside, middle);
            }

            return outside;
        }
    }

    private static double Along(ReadOnlySpan<double> values, int length, int step, int line, int lines, int lineStep)
    {
        Span<double> profile = stackalloc double[length];
        var peak = 0;
        for (var i = 0; i < length; i++)
        {
            for (var k = Math.Max(line - 1, 0); k < Math.Min(line + 2, lines); k++)
            {
                profile[i] += values[i * step + k * lineStep];
            }

            peak = profile[i] > profile[peak] ? i : peak;
        }

        return profile[peak] > 0 ? HalfPoint(profile, peak, 1) - HalfPoint(profile, peak, -1) : double.NaN;
    }

    private static double HalfPoint(ReadOnlySpan<double> profile, int peak, int direction)
    {
        var half = profile[peak] / 2;
        for (var i = peak; (uint)(i + direction) < (uint)profile.Length; i += direction)
        {
            if (profile[i + direction] <= half)
            {
                return i + direction * (profile[i] - half) / (profile[i] - profile[i + direction]);
            }
        }

        return double.NaN;
    }
}
