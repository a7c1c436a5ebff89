using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>Photometry with no model: the sum of the pixels in a box, and their centre of mass.</summary>
internal static class Aperture
{
    /// <summary>The measurement is excluded if the box is empty, has a masked pixel or holds no flux.</summary>
    public static StarFit Measure(Cutout cutout, PixelBox box)
    {
        var flux = 0.0;
        var moment = new Point(0, 0);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                flux += cutout[y, x];
                moment += cutout[y, x] * new Point(x, y);
            }
        }

        // A masked pixel reads as NaN, so it fails this test too.
        return flux > 0
            ? new StarFit { Flux = flux, Center = 1 / flux * moment }
            : new StarFit { Flux = double.NaN, Center = new Point(double.NaN, double.NaN), IsExcluded = true };
    }
}
