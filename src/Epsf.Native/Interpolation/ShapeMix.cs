using System.Buffers;

namespace Epsf.Interpolation;

/// <summary>A weighted sum of ePSFs.</summary>
internal sealed class ShapeMix(params (double Weight, IStarShape Shape)[] terms) : IStarShape
{
    public double ValueAt(Point offset)
    {
        var sum = 0.0;
        foreach (var (weight, shape) in terms)
        {
            sum += weight * shape.ValueAt(offset);
        }

        return sum;
    }

    public void Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        var size = box.Y * PixelSampler.StrideFor(box.X);
        var rented = ArrayPool<double>.Shared.Rent(3 * size);
        var term = rented.AsSpan(0, size);
        var termX = rented.AsSpan(size, size);
        var termY = rented.AsSpan(2 * size, size);
        values[..size].Clear();
        slopesX[..size].Clear();
        slopesY[..size].Clear();
        foreach (var (weight, shape) in terms)
        {
            shape.Sample(corner, box, term, termX, termY);
            Simd.AddScaled(values[..size], weight, term);
            Simd.AddScaled(slopesX[..size], weight, termX);
            Simd.AddScaled(slopesY[..size], weight, termY);
        }

        ArrayPool<double>.Shared.Return(rented);
    }
}
