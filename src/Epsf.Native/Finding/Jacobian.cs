using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>Each star's weighted columns of the Jacobian, at the pixels of its box in one exposure.</summary>
/// <remarks>
/// A pixel has a <see cref="Quad"/>, of the derivatives by f, f x and f y, and a zero. The storage is large, so one
/// instance serves exposure after exposure, and step after step.
/// </remarks>
internal sealed class Jacobian
{
    // The storage grows by this share more than is needed, since the next step often has a few more stars.
    private const double SpareShare = 0.25;

    private Quad[] pixels = [];
    private Entry[] stars = [];

    /// <summary>Makes room for some stars in an exposure. Each must then be filled.</summary>
    public void Arrange(IReadOnlyList<Source> sources, Exposure exposure)
    {
        stars = new Entry[sources.Count];
        var length = 0;
        for (var star = 0; star < stars.Length; star++)
        {
            var center = exposure.Map.At(sources[star].Place);
            var box = exposure.BoxOf(sources[star], center);
            stars[star] = new(center, box, length);
            length = checked(length + box.Shape.Area);
        }

        if (length > pixels.Length)
        {
            pixels = GC.AllocateUninitializedArray<Quad>((int)Math.Min((1 + SpareShare) * length, Array.MaxLength));
        }
    }

    /// <summary>Computes one star's columns J, and returns Jᵀr.</summary>
    public Quad Fill(int star, Source source, Exposure exposure, Stamp stamp)
    {
        var (center, box, start) = stars[star];
        if (box.IsEmpty)
        {
            return Quad.Zero;
        }

        stamp.Sample(exposure.Shapes.Near(center), center, box, withSlopes: true);

        // Moving the star by +x changes each pixel's Δx by -x.
        var map = exposure.Map.Slopes(source.Place);
        var perValue = exposure.Scale * Vector256.Create(1.0, 0, 0, 0);
        var perSlopeX = -exposure.Scale * Vector256.Create(0, map.XX, map.XY, 0);
        var perSlopeY = -exposure.Scale * Vector256.Create(0, map.YX, map.YY, 0);
        var gradient = Quad.Zero;
        for (var y = 0; y < box.Shape.Y; y++)
        {
            var row = pixels.AsSpan(start + y * box.Shape.X, box.Shape.X);
            var values = stamp.Values(y);
            var slopesX = stamp.SlopesX(y);
            var slopesY = stamp.SlopesY(y);
            var weights = exposure.Weights.Row(box.Top + y)[box.Left..];
            var residuals = exposure.Residuals.Row(box.Top + y)[box.Left..];
            for (var x = 0; x < row.Length; x++)
            {
                var columns = weights[x] * (values[x] * perValue + slopesX[x] * perSlopeX + slopesY[x] * perSlopeY);
                row[x] = columns;
                gradient += weights[x] * residuals[x] * columns;
            }
        }

        return gradient;
    }

    /// <summary>One star's Jᵀ times another's J, which is a sum over the pixels that they share.</summary>
    public Matrix4 Product(int first, int second)
    {
        ref readonly var a = ref stars[first];
        ref readonly var b = ref stars[second];
        var shared = a.Box.Within(b.Box);
        var startA = a.IndexOf(shared.Top, shared.Left);
        var startB = b.IndexOf(shared.Top, shared.Left);
        var byFlux = Quad.Zero;
        var byX = Quad.Zero;
        var byY = Quad.Zero;
        for (var y = 0; y < shared.Shape.Y; y++)
        {
            var ours = pixels.AsSpan(startA + y * a.Box.Shape.X, shared.Shape.X);
            var theirs = pixels.AsSpan(startB + y * b.Box.Shape.X, shared.Shape.X);
            for (var x = 0; x < ours.Length; x++)
            {
                byFlux += ours[x][0] * theirs[x];
                byX += ours[x][1] * theirs[x];
                byY += ours[x][2] * theirs[x];
            }
        }

        return new(byFlux, byX, byY, Quad.Zero);
    }

    /// <summary>A star's place in the exposure, its box there, and the index of the box's first pixel.</summary>
    private readonly record struct Entry(Point Center, PixelBox Box, int Start)
    {
        public int IndexOf(int y, int x) => Start + (y - Box.Top) * Box.Shape.X + x - Box.Left;
    }
}
