using System.Runtime.CompilerServices;
using Epsf.Interpolation;

namespace Epsf.Fitting;

/// <summary>
/// The residuals w (f Ψ(pixel - star) - P) in one star's fit box, as a function of its flux f and of
/// its offset (x, y) from where it starts. One instance serves star after star on one thread.
/// </summary>
internal sealed class StarPixels : ILeastSquares
{
    /// <summary>The index of the flux among the parameters.</summary>
    public const int Flux = 0;

    /// <summary>The index of the offset along x.</summary>
    public const int X = 1;

    /// <summary>The index of the offset along y.</summary>
    public const int Y = 2;

    public const int ParameterCount = 3;

    // The box's pixels and their weights, and the ePSF and its slopes there. Rows are PixelSampler.StrideFor apart.
    private readonly double[] pixels;
    private readonly double[] weights;
    private readonly double[] epsfValues;
    private readonly double[] slopesX;
    private readonly double[] slopesY;
    private IStarShape? epsf;
    private Shape box;

    // The box's first pixel minus the star's starting centre.
    private Point corner;
    private double lastFlux;

    public StarPixels(Shape largestBox)
    {
        var size = checked(largestBox.Y * PixelSampler.StrideFor(largestBox.X));
        pixels = new double[size];
        weights = new double[size];
        epsfValues = new double[size];
        slopesX = new double[size];
        slopesY = new double[size];
    }

    /// <summary>Copies the pixels in a star's box, and returns how many of them are not masked.</summary>
    public int Load(Cutout cutout, PixelBox within, Point center)
    {
        box = within.Shape;
        corner = new Point(within.Left, within.Top) - center;
        var reader = cutout.Read();
        var stride = PixelSampler.StrideFor(box.X);
        var count = Vector<long>.Zero;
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

    /// <summary>Sets the ePSF for the next evaluations.</summary>
    public void Use(IStarShape model) => epsf = model;

    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        var flux = parameters[Flux];
        lastFlux = flux;
        epsf!.Sample(corner - new Point(parameters[X], parameters[Y]), box, epsfValues, slopesX, slopesY);

        // Each of these is a sum over the pixels of the product of two of r, f, x and y. Here r is the weighted
        // residual, f is w Ψ, and x and y are w times the slopes of Ψ.
        Lanes rr = default, rf = default, rx = default, ry = default;
        Lanes ff = default, fx = default, fy = default;
        Lanes xx = default, xy = default, yy = default;
        var stride = PixelSampler.StrideFor(box.X);
        for (var row = 0; row < box.Y * stride; row += stride)
        {
            for (var at = row; at < row + box.X; at += Simd.Width)
            {
                var weight = Simd.Load(weights, at);
                var f = weight * Simd.Load(epsfValues, at);
                var x = weight * Simd.Load(slopesX, at);
                var y = weight * Simd.Load(slopesY, at);
                var r = flux * f - weight * Simd.Load(pixels, at);
                rr = Simd.Fma(r, r, rr);
                rf = Simd.Fma(r, f, rf);
                rx = Simd.Fma(r, x, rx);
                ry = Simd.Fma(r, y, ry);
                ff = Simd.Fma(f, f, ff);
                fx = Simd.Fma(f, x, fx);
                fy = Simd.Fma(f, y, fy);
                xx = Simd.Fma(x, x, xx);
                xy = Simd.Fma(x, y, xy);
                yy = Simd.Fma(y, y, yy);
            }
        }

        // Moving the star toward +x reduces every Δx. So the derivatives of r are f, -flux x and -flux y.
        gradient[Flux] = Vector.Sum(rf);
        gradient[X] = -flux * Vector.Sum(rx);
        gradient[Y] = -flux * Vector.Sum(ry);
        SetSymmetric(curvature, Flux, Flux, Vector.Sum(ff));
        SetSymmetric(curvature, Flux, X, -flux * Vector.Sum(fx));
        SetSymmetric(curvature, Flux, Y, -flux * Vector.Sum(fy));
        SetSymmetric(curvature, X, X, flux * flux * Vector.Sum(xx));
        SetSymmetric(curvature, X, Y, flux * flux * Vector.Sum(xy));
        SetSymmetric(curvature, Y, Y, flux * flux * Vector.Sum(yy));
        return 0.5 * Vector.Sum(rr);
    }

    /// <summary>Σ |residual| / flux over the unmasked pixels, without weights, at the last evaluation.</summary>
    public double QFit()
    {
        var stride = PixelSampler.StrideFor(box.X);
        var sum = Lanes.Zero;
        for (var row = 0; row < box.Y * stride; row += stride)
        {
            for (var at = row; at < row + box.X; at += Simd.Width)
            {
                var misfit = Vector.Abs(lastFlux * Simd.Load(epsfValues, at) - Simd.Load(pixels, at));
                var isUnmasked = Vector.GreaterThan(Simd.Load(weights, at), Lanes.Zero);
                sum += Simd.Where(isUnmasked, misfit);
            }
        }

        return Vector.Sum(sum) / Math.Abs(lastFlux);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void SetSymmetric(Span<double> matrix, int row, int column, double value)
    {
        matrix[row * ParameterCount + column] = value;
        matrix[column * ParameterCount + row] = value;
    }
}
