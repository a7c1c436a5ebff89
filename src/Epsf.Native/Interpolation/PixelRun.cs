namespace Epsf.Interpolation;

/// <summary>The pixels along one axis of a box that lie on a grid.</summary>
/// <param name="First">The first such pixel.</param>
/// <param name="Count">How many there are.</param>
/// <param name="Knot">The gridpoint at or before the first.</param>
/// <param name="Fraction">The fraction of a step by which each pixel is past a gridpoint.</param>
internal readonly record struct PixelRun(int First, int Count, int Knot, double Fraction)
{
    public int End => First + Count;

    /// <summary>Finds the pixels that lie on the grid. The run is empty if there are none.</summary>
    /// <param name="start">The grid coordinate of the box's first pixel.</param>
    /// <param name="step">The gridpoints per pixel.</param>
    /// <param name="pixels">The pixels in the box.</param>
    /// <param name="gridpoints">The size of the grid.</param>
    public static PixelRun OnGrid(double start, int step, int pixels, int gridpoints)
    {
        var lastPixel = start + (double)step * (pixels - 1);
        if (!(start <= gridpoints - 1 && lastPixel >= 0))
        {
            return default;
        }

        var knot = (long)Math.Floor(start);
        var fraction = start - knot;

        // A pixel that is any fraction past the last gridpoint is off the grid.
        var lastKnot = gridpoints - (fraction > 0 ? 2 : 1);
        var first = knot >= 0 ? 0 : (step - 1 - knot) / step;
        var end = Math.Min(pixels, (lastKnot - knot) / step + 1);
        return end > first ? new((int)first, (int)(end - first), (int)(knot + first * step), fraction) : default;
    }
}
