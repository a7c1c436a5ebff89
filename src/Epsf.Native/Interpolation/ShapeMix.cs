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
        var slopes = slopesX.IsEmpty ? 0 : size;
        var termX = rented.AsSpan(size, slopes);
        var termY = rented.AsSpan(2 * size, slopes);
        values[..size].Clear();
        slopesX[..slopes].Clear();
        slopesY[..slopes].Clear();
        foreach (var (weight, shape) in terms)
        {
            shape.Sample(corner, box, term, termX, termY);
            Simd.AddScaled(values[..size], weight, term);
            Simd.AddScaled(slopesX[..slopes], weight, termX);
            Simd.AddScaled(slopesY[..slopes], weight, termY);
        }

        ArrayPool<double>.Shared.Return(rented);
    }
}
