using Epsf.Diagnostics;

namespace Epsf.Smoothing;

/// <summary>
/// The last step of photutils 3.1. It smooths the wings with broad kernels, because there the noise is larger than
/// any real detail. All the constants are photutils'.
/// </summary>
internal static class WingSmoothing
{
    // A quadratic smooths strongly, and still follows the slow curve of a wing.
    private const int Degree = 2;

    // A quadratic kernel of fewer gridpoints than this would hardly smooth.
    private const int LeastSize = 5;

    // The farther out, the fainter and smoother the ePSF is, so the broader the kernel can be.
    private static readonly Zone[] Zones =
    [
        new(InnerRadius: 3.5, KernelWidth: 1.25),
        new(InnerRadius: 5, KernelWidth: 1.75),
    ];

    /// <summary>Smooths a grid in place. Returns false if it has no wings to smooth.</summary>
    public static bool Apply(Grid grid, Shape oversampling)
    {
        if (Fwhm.Measure(grid) is not { } widths)
        {
            return false;
        }

        var fwhm = widths.InPixels(oversampling).Smaller;
        var radii = Grid.Tabulate(grid.Shape, RadiusInFwhms);
        var cornerRadius = radii[0, 0];
        var original = grid.Clone();
        var smoothed = new Grid(grid.Shape);
        var hasWings = false;
        foreach (var zone in Zones.Where(zone => cornerRadius > zone.InnerRadius))
        {
            var oddSize = (int)Math.Round(zone.KernelWidth * fwhm * oversampling.Shorter) | 1;
            var kernel = SmoothingKernel.Polynomial(Math.Max(oddSize, LeastSize), Degree);
            new Convolution(kernel, grid.Shape, repeatEdge: true).Apply(original, smoothed);
            for (var i = 0; i < grid.Values.Length; i++)
            {
                // The share of the smoothed value rises from 0 to 1 over the first FWHM of the zone.
                var share = Math.Clamp(radii.Values[i] - zone.InnerRadius, 0, 1);
                grid.Values[i] += share * (smoothed.Values[i] - grid.Values[i]);
            }

            hasWings = true;
        }

        return hasWings;

        double RadiusInFwhms(int y, int x) => (new Point(x, y) - grid.Center).InPixels(oversampling).Length / fwhm;
    }

    /// <summary>The part of the ePSF outside some radius, and the width of its kernel. Both are in FWHMs.</summary>
    private readonly record struct Zone(double InnerRadius, double KernelWidth);
}
