namespace Epsf.Detection;

/// <summary>Writes one row of an image that need not be stored.</summary>
internal delegate void RowSource(int y, Span<float> row);

/// <summary>The Gaussian-weighted mean of the pixels that are sky.</summary>
/// <remarks>It works on blocks of under σ/2. Summing them and interpolating back are part of its width.</remarks>
internal sealed class MaskedFilter
{
    // Where less of the filter than this falls on sky, a far wider one takes over.
    private const float LeastCover = 0.003f;

    // The side of that wider filter, in σ.
    private const double WideSigmas = 8;

    // The whole frame's mean has this weight in it, for places where even it finds no sky.
    private const double FrameWeight = 1e-4;

    // The Gaussian is cut off at this many σ.
    private const double Reach = 4;

    private readonly Plane<byte> isSky;
    private readonly int block;
    private readonly double sigmaInBlocks;
    private readonly Sums cover;

    public MaskedFilter(Plane<byte> isSky, double sigma)
    {
        this.isSky = isSky;
        block = Math.Max((int)(sigma / 2), 1);
        sigmaInBlocks = Math.Sqrt(sigma * sigma - (block * block - 1) / 4.0) / block;
        cover = SumsOf((_, row) => row.Fill(1));
    }

    public BlockImage MeanOf(Plane<float> image) => MeanOf((y, row) => image.Row(y).CopyTo(row));

    public BlockImage MeanOf(RowSource image)
    {
        var sums = SumsOf(image);
        var means = sums.Narrow.Values;
        var wide = sums.Wide.Values;
        var narrowCover = cover.Narrow.Values;
        var wideCover = cover.Wide.Values;
        for (var i = 0; i < means.Length; i++)
        {
            var fallback = (wide[i] + sums.OfFrame) / (wideCover[i] + cover.OfFrame);
            means[i] = (means[i] + LeastCover * fallback) / (narrowCover[i] + LeastCover);
        }

        return new(sums.Narrow, block, isSky.Shape.X);
    }

    private Sums SumsOf(RowSource image)
    {
        var means = new Plane<float>(BlockImage.Covering(isSky.Shape, block));
        var total = AverageBlocks(image, means);
        var narrow = new Plane<float>(means.Shape);
        new Smoother(means, Smoother.Gaussian(sigmaInBlocks, Reach), isMirrored: false).WriteTo(narrow);

        // The blocks' own means are not needed again, so the wide sums take their place.
        var wideSide = (int)(WideSigmas * sigmaInBlocks) | 1;
        new Smoother(narrow, Smoother.Level(wideSide), isMirrored: true).WriteTo(means);
        return new(narrow, means, (float)(FrameWeight * total / means.Shape.Area));
    }

    /// <summary>Pixels that are not sky count as zero. Returns the sum of the blocks' means.</summary>
    private double AverageBlocks(RowSource image, Plane<float> means)
    {
        var row = new float[isSky.Shape.X];
        var columns = new float[means.Shape.X * block];
        var total = 0.0;
        for (var j = 0; j < means.Shape.Y; j++)
        {
            Array.Clear(columns);
            for (var y = j * block; y < Math.Min((j + 1) * block, isSky.Shape.Y); y++)
            {
                image(y, row);
                Rows.KeepWithin(row, isSky.Row(y));
                Rows.Combine(columns.AsSpan(0, row.Length), 1, 1f / (block * block), row);
            }

            var blocks = means.Row(j);
            for (var i = 0; i < blocks.Length; i++)
            {
                var sum = 0f;
                foreach (var column in columns.AsSpan(i * block, block))
                {
                    sum += column;
                }

                blocks[i] = sum;
                total += sum;
            }
        }

        return total;
    }

    /// <summary>The weighted sums for each block, under the filter and the wider one, and for the frame.</summary>
    private sealed record Sums(Plane<float> Narrow, Plane<float> Wide, float OfFrame);
}
