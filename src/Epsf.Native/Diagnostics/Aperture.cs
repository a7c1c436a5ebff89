using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>Photometry with no model: the sum of the pixels in a box, and their centre of mass.</summary>
internal static class Aperture
{
    /// <summary>The measurement is excluded if the box is empty, has a masked pixel or holds no flux.</summary>
    public static StarFit Measure(Cutout cutout, PixelBox box)
    {
        var (flux, moment) = (0.0, default(Point));
        for (var y = box.Top; y < box.Top + box.Shape.Y; y++)
        {
            for (var x = box.Left; x < box.Left + box.Shape.X; x++)
            {
                (flux, moment) = (flux + cutout[y, x], moment + cutout[y, x] * new Point(x, y));
            }
        }

        return flux > 0 ? new() { Flux = flux, Center = 1 / flux * moment } : new() { Flux = double.NaN, Center = new(double.NaN, double.NaN), IsExcluded = true };
    }
}
