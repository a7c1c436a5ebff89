namespace Epsf.Measuring;

/// <summary>The area that a circle and a pixel have in common.</summary>
internal static class CircleArea
{
    /// <param name="offset">The pixel's middle, minus the circle's centre.</param>
    /// <param name="radius">The circle's radius.</param>
    public static double InPixel(Point offset, double radius)
    {
        var (x, y) = (Math.Abs(offset.X), Math.Abs(offset.Y));
        var nearest = new Point(Math.Max(x - 0.5, 0), Math.Max(y - 0.5, 0));
        var farthest = new Point(x + 0.5, y + 0.5);
        if (nearest.Dot(nearest) >= radius * radius)
        {
            return 0;
        }

        if (farthest.Dot(farthest) <= radius * radius)
        {
            return 1;
        }

        return UpToCorner(x + 0.5, y + 0.5, radius) - UpToCorner(x - 0.5, y + 0.5, radius)
            - UpToCorner(x + 0.5, y - 0.5, radius) + UpToCorner(x - 0.5, y - 0.5, radius);
    }

    /// <summary>The circle's area within the rectangle from its centre to a corner, with the sign of x y.</summary>
    private static double UpToCorner(double x, double y, double radius)
    {
        var sign = Math.Sign(x) * Math.Sign(y);
        var across = Math.Min(Math.Abs(x), radius);
        var up = Math.Min(Math.Abs(y), radius);

        // The rectangle's top is within the circle as far as this. Beyond it, the arc is the limit.
        var straight = Math.Sqrt(radius * radius - up * up);
        return straight >= across
            ? sign * across * up
            : sign * (straight * up + UnderArc(across, radius) - UnderArc(straight, radius));
    }

    /// <summary>The integral of √(r² - t²) for t from 0 to x.</summary>
    private static double UnderArc(double x, double radius) =>
        (x * Math.Sqrt(radius * radius - x * x) + radius * radius * Math.Asin(x / radius)) / 2;
}
