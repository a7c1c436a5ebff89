using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>The pixels to fit for one star.</summary>
/// <param name="Box">The box, which is empty if the star cannot be fitted.</param>
/// <param name="UsablePixels">The number of usable pixels around the star.</param>
/// <param name="Cautions">What is wrong with those pixels.</param>
/// <param name="Growth">The pixels by which the box has grown on each side, around a saturated core.</param>
internal readonly record struct BoxChoice(PixelBox Box, int UsablePixels, Cautions Cautions, int Growth = 0);

/// <summary>Chooses the box of pixels to fit for each star. Any number of threads may use one instance.</summary>
/// <param name="image">The image.</param>
/// <param name="size">The usual size of a box, which is odd.</param>
/// <param name="reach">How far the ePSF extends along each axis, in pixels.</param>
internal sealed class BoxChooser(SkyImage image, Shape size, Point reach)
{
    private readonly Shape half = new(size.Y / 2, size.X / 2);

    public BoxChoice Choose(in Target target)
    {
        if (!target.Position.IsFinite)
        {
            return new BoxChoice(default, 0, Cautions.NonFinitePosition | Cautions.PartialBox);
        }

        var box = image.Around(target.Position, half);
        var count = CountPixels(box);

        // A star with a saturated core is measured by its wings. So the box grows by the core's radius,
        // but not beyond the ePSF.
        var mostGrowth = (int)Math.Min(reach.X - half.X, reach.Y - half.Y);
        var growth = 0;
        while (growth < mostGrowth && growth < count.SaturatedRadius)
        {
            growth++;
            box = image.Around(target.Position, new Shape(half.Y + growth, half.X + growth));
            count = CountPixels(box);
        }

        var cautions = ReasonNotToFit(target, box, count.Usable);
        var canFit = cautions == Cautions.None;
        if (count.Saturated > 0)
        {
            cautions |= Cautions.Saturated | Cautions.PartialBox;
        }

        if (count.Usable < size.Area)
        {
            cautions |= Cautions.PartialBox;
        }

        return new BoxChoice(canFit ? box : default, count.Usable, cautions, growth);
    }

    private static Cautions ReasonNotToFit(in Target target, PixelBox box, int usablePixels)
    {
        if (box.IsEmpty)
        {
            return Cautions.NoOverlap;
        }

        if (usablePixels == 0)
        {
            return Cautions.FullyMasked;
        }

        return usablePixels < ParameterLayout.FreeParameters(target) ? Cautions.TooFewPixels : Cautions.None;
    }

    private PixelCount CountPixels(PixelBox box)
    {
        Span<double> pixels = stackalloc double[box.Shape.X];
        Span<double> weights = stackalloc double[box.Shape.X];
        var usable = 0;
        var saturated = 0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            saturated += image.Read(y, box.Left, pixels, weights);
            foreach (var weight in weights)
            {
                usable += weight > 0 ? 1 : 0;
            }
        }

        return new PixelCount(usable, saturated);
    }

    private readonly record struct PixelCount(int Usable, int Saturated)
    {
        /// <summary>The radius of a disc with the area of the saturated pixels.</summary>
        public double SaturatedRadius => Math.Sqrt(Saturated / Math.PI);
    }
}
