using Epsf.Diagnostics;

namespace Epsf.Smoothing;

/// <summary>photutils 3.1's last step: broad quadratic kernels in the wings, where noise outweighs detail.</summary>
internal static class WingSmoothing
{
    private const int LeastSize = 5;

    /// <summary>Smooths a grid in place. Returns false if it has no wings to smooth.</summary>
    public static bool Apply(Grid grid, Shape oversampling)
    {
        if (Fwhm.Measure(grid) is not { } widths)
        {
            return false;
        }

        var fwhm = widths.InPixels(oversampling).Smaller;
        var radii = Grid.Tabulate(grid.Shape, (y, x) => (new Point(x, y) - grid.Center).InPixels(oversampling).Length / fwhm);
        Grid original = grid.Clone(), smoothed = new(grid.Shape);
        var hasWings = false;

        // In FWHMs: where each kernel starts to take over, which it does within one more, and its width.
        foreach (var (start, width) in (ReadOnlySpan<(double, double)>)[(3.5, 1.25), (5, 1.75)])
        {
            if (radii[0, 0] > start)
            {
                var size = Math.Max((int)Math.Round(width * fwhm * oversampling.Shorter) | 1, LeastSize);
                new Convolution(SmoothingKernel.Polynomial(size, 2), grid.Shape, repeatEdge: true).Apply(original, smoothed);
                for (var i = 0; i < grid.Values.Length; i++)
                {
                    grid.Values[i] += Math.Clamp(radii.Values[i] - start, 0, 1) * (smoothed.Values[i] - grid.Values[i]);
                }

                hasWings = true;
            }
        }

        return hasWings;
    }
}
