using System.Runtime.CompilerServices;
using Epsf.Finding;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>Sums of the pixels within circles around a fitted star. One instance serves one thread.</summary>
/// <remarks>
/// Up to eight circles are summed at once, one in each lane of a vector. A circle's edge is a ramp one pixel wide,
/// so a sum changes smoothly as its star moves through the pixels.
/// </remarks>
internal sealed class Apertures(Exposure exposure)
{
    public const int MostRadii = 8;

    private readonly Stamp stamp = new();
    private double[] pixels = [];

    /// <summary>The flux that each circle gives, with the neighbours subtracted.</summary>
    /// <remarks>
    /// It is the light within the circle, over the ePSF's share within the same usable pixels. So it has no
    /// pixel-phase error, and a wide circle hardly feels an error in the shape of the ePSF's core.
    /// </remarks>
    /// <param name="star">The star as it is subtracted from the residuals.</param>
    /// <param name="sky">The sky that is still in the residuals there.</param>
    /// <param name="radii">The radii in pixels, of which the last is the largest.</param>
    /// <param name="fluxes">The results.</param>
    public void Fluxes(PlacedStar star, double sky, ReadOnlySpan<double> radii, Span<double> fluxes)
    {
        var box = BoxAround(star.Position, radii[^1]);
        var edges = EdgesOf(radii);
        var light = Vector256<float>.Zero;
        var shares = Vector256<float>.Zero;
        var lostShares = Vector256<float>.Zero;
        if (!box.IsEmpty)
        {
            stamp.Sample(exposure.Shapes.Near(star.Position), star.Position, box, withSlopes: false);
        }

        for (var y = 0; y < box.Shape.Y; y++)
        {
            var values = stamp.Values(y);
            var residuals = exposure.Residuals.Row(box.Top + y)[box.Left..];
            var usable = exposure.Weights.Row(box.Top + y)[box.Left..];
            var corner = new Point(box.Left, box.Top + y) - star.Position;
            for (var x = 0; x < values.Length; x++)
            {
                var inside = Inside(edges, corner.X + x, corner.Y);
                if (usable[x] > 0)
                {
                    light += inside * (float)(residuals[x] - sky);
                    shares += inside * (float)values[x];
                }
                else
                {
                    lostShares += inside * (float)values[x];
                }
            }
        }

        for (var i = 0; i < radii.Length; i++)
        {
            // A circle that has lost most of its light to bad pixels says too little.
            fluxes[i] = shares[i] > Math.Abs(lostShares[i]) ? star.Flux + light[i] / shares[i] : double.NaN;
        }
    }

    /// <summary>The plain sum of the pixels in each circle, less the sky, as aperture photometry has it.</summary>
    public void Sums(Point center, double sky, ReadOnlySpan<double> radii, Span<double> sums)
    {
        var box = BoxAround(center, radii[^1]);
        var edges = EdgesOf(radii);
        var light = Vector256<float>.Zero;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            var row = RowLessSky(y, box, sky);
            for (var x = 0; x < row.Length; x++)
            {
                light += Inside(edges, box.Left + x - center.X, y - center.Y) * (float)row[x];
            }
        }

        for (var i = 0; i < radii.Length; i++)
        {
            sums[i] = box.IsEmpty ? double.NaN : light[i];
        }
    }

    /// <summary>The plain sum in one circle and its σ, with each pixel counted by its exact area within.</summary>
    public (double Sum, double Error) ExactSum(Point center, double sky, double radius)
    {
        var box = BoxAround(center, radius);
        var sum = 0.0;
        var variance = 0.0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            var row = RowLessSky(y, box, sky);
            for (var x = 0; x < row.Length; x++)
            {
                var area = CircleArea.InPixel(new Point(box.Left + x, y) - center, radius);
                var weight = exposure.Weights[y, box.Left + x];
                sum += area * row[x];
                variance += weight > 0 ? area * area / (weight * weight) : 0;
            }
        }

        return box.IsEmpty ? (double.NaN, double.NaN) : (sum, Math.Sqrt(variance));
    }

    /// <summary>Where each circle's ramp reaches zero. The lanes that are not used hold nothing.</summary>
    private static Vector256<float> EdgesOf(ReadOnlySpan<double> radii)
    {
        Span<float> edges = stackalloc float[MostRadii];
        for (var i = 0; i < radii.Length; i++)
        {
            edges[i] = (float)radii[i] + 0.5f;
        }

        return Vector256.Create<float>(edges);
    }

    /// <summary>The share of a pixel that is within each circle, from its offset from their centre.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<float> Inside(Vector256<float> edges, double dx, double dy)
    {
        var distance = Vector256.Create(MathF.Sqrt((float)(dx * dx + dy * dy)));
        return Vector256.ClampNative(edges - distance, Vector256<float>.Zero, Vector256<float>.One);
    }

    private PixelBox BoxAround(Point center, double radius) => center.IsFinite
        ? PixelBox.Covering(center, new Point(radius + 0.5, radius + 0.5)).Within(new PixelBox(0, 0, exposure.Shape))
        : default;

    /// <summary>One row of a box. A pixel that is unusable counts as sky.</summary>
    private Span<double> RowLessSky(int y, PixelBox box, double sky)
    {
        var row = Buffers.Fit(ref pixels, box.Shape.X);
        exposure.Image.Pixels.Read(y, box.Left, row);
        var usable = exposure.Weights.Row(y)[box.Left..];
        var levels = exposure.Sky.Levels.Row(y)[box.Left..];
        for (var x = 0; x < row.Length; x++)
        {
            row[x] = usable[x] > 0 ? row[x] - levels[x] - sky : 0;
        }

        return row;
    }
}
