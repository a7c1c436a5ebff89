namespace Epsf.Finding;

/// <summary>Finds the stars whose cores are saturated or masked. A matched filter sees only a ring of each.</summary>
internal static class Holes
{
    // The pixels around a hole must be this significant, on all sides, for a star to be in it.
    private const double LeastSignificance = 10;

    // This share of the pixels around it may be fainter, as they are along a bleed trail or a bad column.
    private const double FaintShare = 0.25;

    /// <summary>A source in the middle of each patch that most exposures lack, and that light surrounds.</summary>
    public static List<Source> Find(IReadOnlyList<Exposure> exposures, MatchedFilter filter)
    {
        var isUnseen = UnseenPixels(exposures, filter.Shape);
        var isVisited = new bool[filter.Shape.Y, filter.Shape.X];
        var found = new List<Source>();
        for (var y = 0; y < filter.Shape.Y; y++)
        {
            for (var x = 0; x < filter.Shape.X; x++)
            {
                var startsPatch = isUnseen[y, x] && !isVisited[y, x];
                if (startsPatch && SourceIn(Patch.Grow(isUnseen, isVisited, y, x), filter) is { } source)
                {
                    found.Add(source);
                }
            }
        }

        return found;
    }

    private static Source? SourceIn(Patch patch, MatchedFilter filter)
    {
        var faint = patch.Border.Count(pixel => filter.Significance(pixel.Y, pixel.X) < LeastSignificance);
        if (patch.Border.Count == 0 || faint > FaintShare * patch.Border.Count)
        {
            return null;
        }

        // The light beside a bleed trail is brightest at the star, so the border's pixels count by their light.
        var sum = default(Point);
        var total = 0.0;
        var most = 0.0;
        foreach (var (y, x) in patch.Border)
        {
            var flux = double.MaxNumber(filter.Flux(y, x), 0);
            sum += flux * new Point(x, y);
            total += flux;
            most = Math.Max(most, flux);
        }

        // A single bad pixel beside a star's peak is no hole: the filter has a peak of its own there.
        var place = 1 / total * sum;
        var radius = Math.Sqrt(patch.Area / Math.PI);
        var isCentered = (place - patch.Middle).Length < 0.5 * radius;
        return isCentered || patch.Area > 4 ? new Source { Place = place, Flux = most, HoleRadius = radius } : null;
    }

    /// <summary>The pixels of the field that are unusable in most of the exposures that cover them.</summary>
    private static bool[,] UnseenPixels(IReadOnlyList<Exposure> exposures, Shape field)
    {
        var isUnseen = new bool[field.Y, field.X];
        for (var y = 0; y < field.Y; y++)
        {
            for (var x = 0; x < field.X; x++)
            {
                var votes = 0;
                foreach (var exposure in exposures)
                {
                    votes += Vote(exposure, exposure.Map.At(new Point(x, y)));
                }

                isUnseen[y, x] = votes > 0;
            }
        }

        return isUnseen;
    }

    /// <summary>1 for an unusable pixel, -1 for a usable one, and 0 off the image.</summary>
    private static int Vote(Exposure exposure, Point place)
    {
        var pixel = place.IsFinite ? exposure.Image.Around(place, default) : default;
        if (pixel.IsEmpty)
        {
            return 0;
        }

        return exposure.Weights[pixel.Top, pixel.Left] > 0 ? -1 : 1;
    }

    /// <summary>Connected unseen pixels, and the seen ones that touch them.</summary>
    private sealed record Patch(int Area, Point Middle, HashSet<(int Y, int X)> Border)
    {
        public static Patch Grow(bool[,] isUnseen, bool[,] isVisited, int firstY, int firstX)
        {
            var border = new HashSet<(int Y, int X)>();
            var waiting = new Stack<(int Y, int X)>([(firstY, firstX)]);
            isVisited[firstY, firstX] = true;
            var area = 0;
            var sum = default(Point);
            while (waiting.TryPop(out var pixel))
            {
                area++;
                sum += new Point(pixel.X, pixel.Y);
                for (var y = Math.Max(pixel.Y - 1, 0); y < Math.Min(pixel.Y + 2, isUnseen.GetLength(0)); y++)
                {
                    for (var x = Math.Max(pixel.X - 1, 0); x < Math.Min(pixel.X + 2, isUnseen.GetLength(1)); x++)
                    {
                        if (!isUnseen[y, x])
                        {
                            border.Add((y, x));
                        }
                        else if (!isVisited[y, x])
                        {
                            isVisited[y, x] = true;
                            waiting.Push((y, x));
                        }
                    }
                }
            }

            return new(area, 1.0 / area * sum, border);
        }
    }
}
