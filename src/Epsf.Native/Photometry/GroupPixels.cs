using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>
/// The usable pixels in some stars' boxes, each counted once, as one vector. Everything in it is
/// times the pixel's weight. One instance serves group after group on one thread.
/// </summary>
internal sealed class GroupPixels(SkyImage image, Point reach)
{
    private PixelBox bounds;
    private int[] places = [];
    private double[] data = [], weights = [], line = [], lineWeights = [], stamp = [];

    /// <summary>The number of pixels.</summary>
    public int Count { get; private set; }

    /// <summary>The length of a vector over the pixels, which ends in zeros.</summary>
    public int Length => Simd.Padded(Count);

    /// <summary>The pixels, less the sky and whatever light has been subtracted.</summary>
    public Span<double> Data => data.AsSpan(0, Length);

    public ReadOnlySpan<double> Weights => weights.AsSpan(0, Length);

    /// <summary>Takes up a group. A pixel in two boxes has the sky of the first star.</summary>
    public void Load(ReadOnlySpan<int> members, PixelBox[] boxes, Measurement[] stars)
    {
        (bounds, Count, var most) = (boxes[members[0]], 0, Simd.Width);
        foreach (var star in members)
        {
            (bounds, most) = (bounds.With(boxes[star]), most + boxes[star].Shape.Area);
        }

        Buffers.Fit(ref places, bounds.Shape.Area).Fill(-1);
        Buffers.Fit(ref data, most).Clear();
        Buffers.Fit(ref weights, most).Clear();
        foreach (var star in members)
        {
            Add(boxes[star], double.IsFinite(stars[star].Sky) ? stars[star].Sky : 0);
        }
    }

    /// <summary>A pixel's place in the vector, or -1.</summary>
    public int PlaceOf(int y, int x) =>
        y >= bounds.Top && y < bounds.Bottom && x >= bounds.Left && x < bounds.Right ? places[(y - bounds.Top) * bounds.Shape.X + x - bounds.Left] : -1;

    /// <summary>Writes three vectors: the light of a star of unit flux, and its derivatives by the star's x and y.</summary>
    public void Sample(IStarShape shape, Point center, Span<double> vectors)
    {
        var (box, length) = (PixelBox.Covering(center, reach).Within(bounds), Length);
        vectors[..(3 * length)].Clear();
        if (box.IsEmpty)
        {
            return;
        }

        var stride = PixelSampler.StrideFor(box.Shape.X);
        var size = box.Shape.Y * stride;
        var all = Buffers.Fit(ref stamp, 3 * size);
        Span<double> values = all[..size], slopesX = all.Slice(size, size), slopesY = all[(2 * size)..];
        shape.Sample(new Point(box.Left, box.Top) - center, box.Shape, values, slopesX, slopesY);
        for (var y = 0; y < box.Shape.Y; y++)
        {
            var row = places.AsSpan((box.Top + y - bounds.Top) * bounds.Shape.X + box.Left - bounds.Left, box.Shape.X);
            for (int x = 0, from = y * stride; x < row.Length; x++, from++)
            {
                if (row[x] is >= 0 and var to)
                {
                    // Moving the star by +x moves every Δx by -x.
                    var weight = weights[to];
                    (vectors[to], vectors[length + to], vectors[2 * length + to]) = (weight * values[from], -weight * slopesX[from], -weight * slopesY[from]);
                }
            }
        }
    }

    private void Add(PixelBox box, double sky)
    {
        Span<double> pixels = Buffers.Fit(ref line, box.Shape.X), pixelWeights = Buffers.Fit(ref lineWeights, box.Shape.X);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            image.Read(y, box.Left, pixels, pixelWeights);
            var row = places.AsSpan((y - bounds.Top) * bounds.Shape.X + box.Left - bounds.Left, pixels.Length);
            for (var x = 0; x < row.Length; x++)
            {
                if (pixelWeights[x] > 0 && row[x] < 0)
                {
                    (data[Count], weights[Count], row[x]) = (pixelWeights[x] * (pixels[x] - sky), pixelWeights[x], Count++);
                }
            }
        }
    }
}
