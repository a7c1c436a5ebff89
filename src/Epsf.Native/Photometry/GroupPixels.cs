using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>
/// The usable pixels in the boxes of a group's stars, each counted once, as one vector. Every vector over these
/// pixels is multiplied by their weights, 1/σ. One instance serves group after group on one thread.
/// </summary>
/// <param name="image">The image.</param>
/// <param name="reach">How far a star's light goes along each axis.</param>
internal sealed class GroupPixels(SkyImage image, Point reach)
{
    /// <summary>The index of a pixel that is not in the vector.</summary>
    public const int NoIndex = -1;

    // Sampling a star gives its light, and the derivatives of that by x and by y.
    private const int VectorsPerStar = 3;

    // The least box that holds the group, and the index in the vector of each of its pixels, by rows.
    private PixelBox bounds;
    private int[] indices = [];

    private double[] data = [];
    private double[] weights = [];

    // Work space, which grows as it is needed.
    private double[] rowPixels = [];
    private double[] rowWeights = [];
    private double[] stamp = [];
    private double[] starVectors = [];

    /// <summary>The number of pixels.</summary>
    public int Count { get; private set; }

    /// <summary>The length of a vector over the pixels. It is padded with zeros for SIMD.</summary>
    public int Length => Simd.Padded(Count);

    /// <summary>The pixels, minus the sky and whatever light has been subtracted.</summary>
    public Span<double> Data => data.AsSpan(0, Length);

    public ReadOnlySpan<double> Weights => weights.AsSpan(0, Length);

    /// <summary>Reads the pixels of a group. A pixel that is in two boxes has the sky of the first star.</summary>
    public void Load(ReadOnlySpan<int> members, PixelBox[] boxes, Measurement[] stars)
    {
        bounds = boxes[members[0]];
        var capacity = Simd.Width;
        foreach (var star in members)
        {
            bounds = bounds.With(boxes[star]);
            capacity += boxes[star].Shape.Area;
        }

        Count = 0;
        Buffers.Fit(ref indices, bounds.Shape.Area).Fill(NoIndex);
        Buffers.Fit(ref data, capacity).Clear();
        Buffers.Fit(ref weights, capacity).Clear();
        foreach (var star in members)
        {
            var sky = stars[star].Sky;
            AddBox(boxes[star], double.IsFinite(sky) ? sky : 0);
        }
    }

    /// <summary>The index in the vector of a pixel of the image, or <see cref="NoIndex"/>.</summary>
    public int IndexOf(int y, int x)
    {
        var isInBounds = y >= bounds.Top && y < bounds.Bottom && x >= bounds.Left && x < bounds.Right;
        return isInBounds ? indices[OffsetInBounds(y, x)] : NoIndex;
    }

    /// <summary>Adds the light of a star to a vector. A negative flux subtracts it.</summary>
    public void AddLight(Span<double> vector, IStarShape shape, Point center, double flux)
    {
        var vectors = Buffers.Fit(ref starVectors, VectorsPerStar * Length);
        Sample(shape, center, vectors);
        Simd.AddScaled(vector, flux, vectors[..Length]);
    }

    /// <summary>
    /// Writes three vectors end to end: the light of a star of unit flux, and its derivatives by the star's x and y.
    /// </summary>
    public void Sample(IStarShape shape, Point center, Span<double> vectors)
    {
        var length = Length;
        vectors[..(VectorsPerStar * length)].Clear();
        var box = PixelBox.Covering(center, reach).Within(bounds);
        if (box.IsEmpty)
        {
            return;
        }

        // Evaluate the ePSF on the whole box.
        var stride = PixelSampler.StrideFor(box.Shape.X);
        var size = box.Shape.Y * stride;
        var planes = Buffers.Fit(ref stamp, VectorsPerStar * size);
        var values = planes[..size];
        var slopesX = planes.Slice(size, size);
        var slopesY = planes.Slice(2 * size, size);
        shape.Sample(new Point(box.Left, box.Top) - center, box.Shape, values, slopesX, slopesY);

        // Keep the pixels that are in the vector. Moving the star by +x changes each pixel's Δx by -x.
        var light = vectors[..length];
        var byX = vectors.Slice(length, length);
        var byY = vectors.Slice(2 * length, length);
        for (var y = 0; y < box.Shape.Y; y++)
        {
            var row = indices.AsSpan(OffsetInBounds(box.Top + y, box.Left), box.Shape.X);
            for (var x = 0; x < row.Length; x++)
            {
                var index = row[x];
                if (index != NoIndex)
                {
                    var source = y * stride + x;
                    var weight = weights[index];
                    light[index] = weight * values[source];
                    byX[index] = -weight * slopesX[source];
                    byY[index] = -weight * slopesY[source];
                }
            }
        }
    }

    private int OffsetInBounds(int y, int x) => (y - bounds.Top) * bounds.Shape.X + x - bounds.Left;

    /// <summary>Appends the usable pixels of a box that are not yet in the vector.</summary>
    private void AddBox(PixelBox box, double sky)
    {
        var pixels = Buffers.Fit(ref rowPixels, box.Shape.X);
        var pixelWeights = Buffers.Fit(ref rowWeights, box.Shape.X);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            image.Read(y, box.Left, pixels, pixelWeights);
            var row = indices.AsSpan(OffsetInBounds(y, box.Left), box.Shape.X);
            for (var x = 0; x < row.Length; x++)
            {
                if (pixelWeights[x] > 0 && row[x] == NoIndex)
                {
                    data[Count] = pixelWeights[x] * (pixels[x] - sky);
                    weights[Count] = pixelWeights[x];
                    row[x] = Count;
                    Count++;
                }
            }
        }
    }
}
