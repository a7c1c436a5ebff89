using Epsf.Gridpoints;

namespace Epsf.Smoothing;

/// <summary>Chooses the kernel for a grid. Null means no smoothing.</summary>
internal sealed class KernelChooser(Shape shape)
{
    private const int LeastQuarticSize = 5, Quartic = 4;
    private const double WidthPerFwhm = 0.7;

    // The kernel in use stays unless another's risk is lower by this fraction of the noise. A choice
    // that flipped from pass to pass would keep the stars from settling.
    private const double Inertia = 0.03;

    private readonly Dictionary<(int Size, int Degree), Convolution> kernels = [];
    private readonly Grid smoothed = new(shape);
    private Convolution? current;

    /// <summary>photutils' choice, from a FWHM in grid steps if one could be measured.</summary>
    public Convolution? FromWidth(double? fwhm)
    {
        var size = fwhm is { } width ? Math.Min(((int)(WidthPerFwhm * width) - 1) | 1, (shape.Shorter | 1) - 2) : LeastQuarticSize;
        return size >= LeastQuarticSize ? Kernel(size, Quartic) : null;
    }

    /// <summary>
    /// The choice with the least expected squared error in the core. For values y with variances v and
    /// a kernel K with central weight k, Stein's unbiased estimate of it is Σ (Ky - y)² + (2k - 1) Σ v.
    /// </summary>
    public Convolution? LeastRisk(Grid noisy, Grid variance)
    {
        var (y, x) = noisy.Peak();
        var (level, noise, top, bottom) = (ResidualSamples.CoreLevel * noisy[y, x], 0.0, y, y);
        for (var i = 0; i < noisy.Values.Length; i++)
        {
            if (noisy.Values[i] >= level && variance.Values[i] < double.PositiveInfinity)
            {
                (noise, top, bottom) = (noise + variance.Values[i], Math.Min(top, i / shape.X), Math.Max(bottom, i / shape.X));
            }
        }

        var (best, leastRisk) = ((Convolution?)null, current is null ? (1 - Inertia) * noise : noise);
        foreach (var degree in (ReadOnlySpan<int>)[6, Quartic, 2])
        {
            // The risk falls with size to one minimum, so the search stops when it rises.
            var previous = double.PositiveInfinity;
            for (var size = degree + 1; size < shape.Shorter; size += 2 * (1 + size / 12))
            {
                var kernel = Kernel(size, degree);
                kernel.Apply(noisy, smoothed, top..(bottom + 1));
                var risk = Change(noisy, variance, level, top, bottom) + (2 * kernel.Kernel[size / 2, size / 2] - 1) * noise;
                var handicapped = risk - (kernel == current ? Inertia * noise : 0);
                (best, leastRisk) = handicapped < leastRisk ? (kernel, handicapped) : (best, leastRisk);
                if (!(risk < Math.Min(previous, noise)))
                {
                    break;
                }

                previous = risk;
            }
        }

        return current = best;
    }

    private double Change(Grid noisy, Grid variance, double level, int top, int bottom)
    {
        ReadOnlySpan<double> before = noisy.Values, after = smoothed.Values, variances = variance.Values;
        var sum = 0.0;
        for (var i = top * shape.X; i < (bottom + 1) * shape.X; i++)
        {
            sum += before[i] >= level && variances[i] < double.PositiveInfinity ? (after[i] - before[i]) * (after[i] - before[i]) : 0;
        }

        return sum;
    }

    private Convolution Kernel(int size, int degree) => kernels.TryGetValue((size, degree), out var kernel)
        ? kernel
        : kernels[(size, degree)] = new(SmoothingKernel.Polynomial(size, degree), shape);
}
