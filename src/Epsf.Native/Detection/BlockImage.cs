namespace Epsf.Detection;

/// <summary>A value for each square block of pixels, interpolated linearly between the blocks' middles.</summary>
internal sealed class BlockImage
{
    private readonly Plane<float> blocks;
    private readonly int side;
    private readonly Step[] alongX;

    // The last two rows of blocks that were needed, at every pixel along x. Each is kept under its parity.
    private readonly Plane<float> widened;
    private readonly int[] widenedRows = [-1, -1];

    public BlockImage(Plane<float> blocks, int side, int width)
    {
        this.blocks = blocks;
        this.side = side;
        alongX = [.. Enumerable.Range(0, width).Select(x => StepAt(x, blocks.Shape.X))];
        widened = new(new Shape(2, width));
    }

    /// <summary>The number of blocks that cover some pixels. The last ones may overhang.</summary>
    public static Shape Covering(Shape pixels, int side) => new((pixels.Y - 1) / side + 1, (pixels.X - 1) / side + 1);

    /// <summary>One row of pixels. It is quickest to read them in order.</summary>
    public void Read(int y, Span<float> row)
    {
        var step = StepAt(y, blocks.Shape.Y);
        Widened(step.Before).CopyTo(row);
        Rows.Combine(row, 1 - step.Share, step.Share, Widened(step.After));
    }

    private Step StepAt(int pixel, int count)
    {
        var at = Math.Clamp((pixel + 0.5) / side - 0.5, 0, count - 1);
        return new((int)at, (int)Math.Ceiling(at), (float)(at % 1));
    }

    private Span<float> Widened(int blockRow)
    {
        var row = widened.Row(blockRow % 2);
        if (widenedRows[blockRow % 2] != blockRow)
        {
            widenedRows[blockRow % 2] = blockRow;
            var values = blocks.Row(blockRow);
            for (var x = 0; x < row.Length; x++)
            {
                var step = alongX[x];
                row[x] = values[step.Before] + step.Share * (values[step.After] - values[step.Before]);
            }
        }

        return row;
    }

    /// <summary>The blocks on each side of a pixel, and the weight of the second.</summary>
    private readonly record struct Step(int Before, int After, float Share);
}
