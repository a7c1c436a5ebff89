using Epsf.Interpolation;

namespace Epsf.Finding;

/// <summary>The size of an ePSF, measured in a way that suits trails and doughnuts too.</summary>
/// <param name="Area">The noise-equivalent area (Σ Ψ)² / Σ Ψ², in pixels.</param>
/// <param name="Half">The pixels on each side of a star's own that hold nearly all that a fit can learn of it.</param>
/// <param name="Peak">The ePSF's highest value.</param>
internal readonly record struct Footprint(double Area, Shape Half, double Peak)
{
    // The noise-equivalent area of a Gaussian, in FWHM².
    private const double GaussianArea = 2.266;

    // A star's box holds this share of Σ Ψ² along each axis, and one pixel more, for the slopes.
    private const double ShareInBox = 0.98;

    /// <summary>The FWHM, in pixels, of a Gaussian with the same area.</summary>
    public double Width => Math.Sqrt(Area / GaussianArea);

    public static Footprint Of(IStarShape shape, Point reach)
    {
        var byColumn = new double[(int)reach.X + 1];
        var byRow = new double[(int)reach.Y + 1];
        var sum = 0.0;
        var peak = 0.0;
        for (var y = 1 - byRow.Length; y < byRow.Length; y++)
        {
            for (var x = 1 - byColumn.Length; x < byColumn.Length; x++)
            {
                // A quarter of a pixel is a typical phase.
                var value = shape.ValueAt(new Point(x + 0.25, y + 0.25));
                sum += value;
                peak = Math.Max(peak, value);
                byColumn[Math.Abs(x)] += value * value;
                byRow[Math.Abs(y)] += value * value;
            }
        }

        if (!(sum > 0))
        {
            throw BadInput.Error("The ePSF has no positive sum, so it cannot find stars.");
        }

        return new(sum * sum / byRow.Sum(), new Shape(HalfOfBox(byRow), HalfOfBox(byColumn)), peak);
    }

    private static int HalfOfBox(double[] squares)
    {
        var missing = ShareInBox * squares.Sum();
        var half = 0;
        while (half < squares.Length && missing > 0)
        {
            missing -= squares[half];
            half++;
        }

        return Math.Max(half, 2);
    }
}
