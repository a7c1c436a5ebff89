namespace Epsf.Finding;

/// <summary>The peaks of a matched filter that are worth a fit.</summary>
internal static class Candidates
{
    // A star between pixels, or beside one that has taken part of its light, shows less than its true significance.
    // So peaks are tried down to this share of the threshold, and the fit decides.
    public const double ShareOfThreshold = 0.7;

    // A star near a hole's edge cannot be told from the wings of the star in it. This is in widths of the ePSF.
    private const double MarginOfHole = 1;

    // An extended source has light out to this many of its own widths.
    private const double ExtentInWidths = 2;

    /// <summary>New sources, apart from those within a hole or an extended source that is already known.</summary>
    public static List<Source> Find(MatchedFilter filter, IReadOnlyList<Source> known, double threshold, double width)
    {
        var isTaken = TakenPixels(filter.Shape, known, width);
        var found = new List<Source>();
        var apart = Math.Max((int)(width / 2), 1);
        for (var y = 0; y < filter.Shape.Y; y++)
        {
            for (var x = 0; x < filter.Shape.X; x++)
            {
                var isStrong = filter.Significance(y, x) > ShareOfThreshold * threshold;
                if (isStrong && !isTaken[y, x] && IsPeak(filter, y, x, apart) && !filter.IsInOneExposureOnly(y, x))
                {
                    found.Add(new Source { Place = Vertex(filter, y, x), Flux = filter.Flux(y, x) });
                }
            }
        }

        return found;
    }

    /// <summary>How far a source's own light reaches beyond what its ePSF explains, in pixels.</summary>
    public static double Extent(Source source, double width)
    {
        if (source.HoleRadius > 0)
        {
            return source.HoleRadius + MarginOfHole * width;
        }

        return source.IsOneBroadObject ? ExtentInWidths * width * Math.Sqrt(1 - source.Shape.Sharpness) : 0;
    }

    private static bool[,] TakenPixels(Shape field, IReadOnlyList<Source> known, double width)
    {
        var isTaken = new bool[field.Y, field.X];
        foreach (var source in known)
        {
            var radius = Extent(source, width);
            var (centerX, centerY) = source.Place;
            for (var y = Math.Max((int)(centerY - radius), 0); y < Math.Min(centerY + radius, field.Y); y++)
            {
                for (var x = Math.Max((int)(centerX - radius), 0); x < Math.Min(centerX + radius, field.X); x++)
                {
                    isTaken[y, x] |= (new Point(x, y) - source.Place).Length < radius;
                }
            }
        }

        return isTaken;
    }

    /// <summary>Of equal pixels, the first in the order of rows is the peak.</summary>
    private static bool IsPeak(MatchedFilter filter, int y, int x, int apart)
    {
        var height = filter.Significance(y, x);
        for (var row = Math.Max(y - apart, 0); row <= Math.Min(y + apart, filter.Shape.Y - 1); row++)
        {
            for (var column = Math.Max(x - apart, 0); column <= Math.Min(x + apart, filter.Shape.X - 1); column++)
            {
                var other = filter.Significance(row, column);
                var isEarlier = row < y || (row == y && column < x);
                if (other > height || (other == height && isEarlier))
                {
                    return false;
                }
            }
        }

        return true;
    }

    /// <summary>The top of a parabola through a peak and its neighbours, along each axis.</summary>
    private static Point Vertex(MatchedFilter filter, int y, int x)
    {
        var peak = filter.Significance(y, x);
        var isInsideX = x > 0 && x < filter.Shape.X - 1;
        var isInsideY = y > 0 && y < filter.Shape.Y - 1;
        var dx = isInsideX ? Offset(filter.Significance(y, x - 1), peak, filter.Significance(y, x + 1)) : 0;
        var dy = isInsideY ? Offset(filter.Significance(y - 1, x), peak, filter.Significance(y + 1, x)) : 0;
        return new(x + dx, y + dy);
    }

    private static double Offset(double before, double peak, double after)
    {
        var curvature = before - 2 * peak + after;
        return curvature < 0 ? (before - after) / (2 * curvature) : 0;
    }
}
