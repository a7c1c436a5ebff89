using Epsf.Interpolation;

namespace Epsf.Fitting;

/// <summary>
/// The residuals w (f Ψ(pixel - star) - P) in one star's fit box, as a function of its flux f and of
/// its offset (x, y) from where it starts. One instance serves star after star on one thread.
/// </summary>
internal sealed class StarPixels : ILeastSquares
{
    private readonly double[] pixels, weights, shape, slopesX, slopesY;
    private IStarShape? epsf;
    private Shape box;
    private Point corner;
    private double lastFlux;

    public StarPixels(Shape largestBox)
    {
        var size = checked(largestBox.Y * PixelSampler.StrideFor(largestBox.X));
        (pixels, weights) = (new double[size], new double[size]);
        (shape, slopesX, slopesY) = (new double[size], new double[size], new double[size]);
    }

    /// <summary>Takes up a star, and returns the number of unmasked pixels in its box.</summary>
    public int Load(Cutout cutout, PixelBox within, Point center)
    {
        (box, corner) = (within.Shape, new Point(within.Left, within.Top) - center);
        var reader = cutout.Read();
        var (stride, count) = (PixelSampler.StrideFor(box.X), Vector<long>.Zero);
        for (var y = 0; y < box.Y; y++)
        {
            for (var x = 0; x < box.X; x += Simd.Width)
            {
                var (pixel, weight) = reader.At(within.Top + y, within.Left + x, Simd.Within(x, 0, box.X));
                Simd.Store(pixel, pixels, y * stride + x);
                Simd.Store(weight, weights, y * stride + x);
                count -= Vector.GreaterThan(weight, Lanes.Zero);
            }
        }

        return (int)Vector.Sum(count);
    }

    public void Use(IStarShape model) => epsf = model;

    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        var flux = lastFlux = parameters[0];
        epsf!.Sample(corner - new Point(parameters[1], parameters[2]), box, shape, slopesX, slopesY);
        Lanes rr = default, rf = default, rx = default, ry = default;
        Lanes ff = default, fx = default, fy = default, xx = default, xy = default, yy = default;
        var stride = PixelSampler.StrideFor(box.X);
        for (var row = 0; row < box.Y * stride; row += stride)
        {
            for (var at = row; at < row + box.X; at += Simd.Width)
            {
                var weight = Simd.Load(weights, at);
                Lanes f = weight * Simd.Load(shape, at), x = weight * Simd.Load(slopesX, at), y = weight * Simd.Load(slopesY, at);
                var r = flux * f - weight * Simd.Load(pixels, at);
                (rr, rf, rx, ry) = (Simd.Fma(r, r, rr), Simd.Fma(r, f, rf), Simd.Fma(r, x, rx), Simd.Fma(r, y, ry));
                (ff, fx, fy) = (Simd.Fma(f, f, ff), Simd.Fma(f, x, fx), Simd.Fma(f, y, fy));
                (xx, xy, yy) = (Simd.Fma(x, x, xx), Simd.Fma(x, y, xy), Simd.Fma(y, y, yy));
            }
        }

        // Moving the star by +x moves every Δx by -x.
        (gradient[0], gradient[1], gradient[2]) = (Vector.Sum(rf), -flux * Vector.Sum(rx), -flux * Vector.Sum(ry));
        (curvature[0], curvature[4], curvature[8]) = (Vector.Sum(ff), flux * flux * Vector.Sum(xx), flux * flux * Vector.Sum(yy));
        curvature[1] = curvature[3] = -flux * Vector.Sum(fx);
        curvature[2] = curvature[6] = -flux * Vector.Sum(fy);
        curvature[5] = curvature[7] = flux * flux * Vector.Sum(xy);
        return 0.5 * Vector.Sum(rr);
    }

    /// <summary>Σ |residual| / flux over the unmasked pixels, without weights, at the last evaluation.</summary>
    public double QFit()
    {
        var (stride, sum) = (PixelSampler.StrideFor(box.X), Lanes.Zero);
        for (var row = 0; row < box.Y * stride; row += stride)
        {
            for (var at = row; at < row + box.X; at += Simd.Width)
            {
                var misfit = Vector.Abs(lastFlux * Simd.Load(shape, at) - Simd.Load(pixels, at));
                sum += Simd.Where(Vector.GreaterThan(Simd.Load(weights, at), Lanes.Zero), misfit);
            }
        }

        return Vector.Sum(sum) / Math.Abs(lastFlux);
    }
}
