using Epsf.Joint.Basis;

namespace Epsf.Joint.Views;

/// <summary>The B-splines that overlap each pixel along one axis of a cutout, for a star at some centre.</summary>
internal sealed class AxisSamples(KnotAxis axis, int mostPixels)
{
    /// <summary>The index of the first B-spline that overlaps each pixel.</summary>
    public int[] First { get; } = new int[mostPixels];

    /// <summary>A row for each pixel, with the values of that B-spline and those after it.</summary>
    public Grid Values { get; } = new(mostPixels, KnotAxis.Taps);

    /// <summary>Their slopes.</summary>
    public Grid Slopes { get; } = new(mostPixels, KnotAxis.Taps);

    /// <summary>1 for a pixel within the axis, and 0 for one beyond.</summary>
    public double[] Covered { get; } = new double[mostPixels];

    public void Place(int pixels, double center)
    {
        for (var i = 0; i < pixels; i++)
        {
            First[i] = axis.At(i - center, Values.Row(i), Slopes.Row(i));
            Covered[i] = axis.Covers(i - center) ? 1 : 0;
        }
    }
}
