using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>An ePSF at the pixels of a box. One instance serves star after star on one thread.</summary>
internal sealed class Stamp
{
    private double[] values = [];
    private double[] slopesX = [];
    private double[] slopesY = [];
    private int stride;
    private int columns;

    public void Sample(IStarShape shape, Point center, PixelBox box, bool withSlopes)
    {
        columns = box.Shape.X;
        stride = PixelSampler.StrideFor(columns);
        var size = box.Shape.Y * stride;
        var slopes = withSlopes ? size : 0;
        shape.Sample(
            new Point(box.Left, box.Top) - center,
            box.Shape,
            Buffers.Fit(ref values, size),
            Buffers.Fit(ref slopesX, slopes),
            Buffers.Fit(ref slopesY, slopes));
    }

    /// <summary>One row of the box, counted from its top.</summary>
    public ReadOnlySpan<double> Values(int row) => values.AsSpan(row * stride, columns);

    /// <summary>The derivatives by Δx along one row.</summary>
    public ReadOnlySpan<double> SlopesX(int row) => slopesX.AsSpan(row * stride, columns);

    public ReadOnlySpan<double> SlopesY(int row) => slopesY.AsSpan(row * stride, columns);
}
