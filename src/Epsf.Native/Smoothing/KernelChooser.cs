using Epsf.Gridpoints;

namespace Epsf.Smoothing;

/// <summary>Chooses the kernel for a grid. Null means no smoothing.</summary>
internal sealed class KernelChooser(Shape shape)
{
    // photutils always fits a quartic, as Anderson and King do.
    private const int Quartic = 4;

    // A quartic needs at least this many gridpoints along each axis.
    private const int LeastQuarticSize = 5;

    // The width of photutils' kernel, as a fraction of the FWHM.
    private const double WidthPerFwhm = 0.7;

    // The kernel in use stays unless another's risk is lower by this fraction of the noise. A choice
    // that flipped from pass to pass would keep the stars from settling.
    private const double SwitchingMargin = 0.03;

    // The step between the sizes that are tried starts at 2, and grows by 2 for every this many gridpoints of size.
    // Large kernels of nearly the same size smooth almost alike, so trying them all would waste time.
    private const int SizePerLongerStep = 12;

    // The degrees that are tried. An odd degree would give the same kernel as the even one below it.
    private static readonly int[] Degrees = [6, Quartic, 2];

    private readonly Dictionary<(int Size, int Degree), Convolution> kernels = [];
    private readonly Grid smoothed = new(shape);
    private Convolution? current;

    /// <summary>photutils' choice, from the FWHM in grid steps. That is null if it could not be measured.</summary>
    public Convolution? FromWidth(double? fwhm)
    {
        if (fwhm is not { } width)
        {
            return Kernel(LeastQuarticSize, Quartic);
        }

        // (n - 1) | 1 is the largest odd number up to n, and (n | 1) - 2 is the largest below n.
        var wanted = ((int)(WidthPerFwhm * width) - 1) | 1;
        var largest = (shape.Shorter | 1) - 2;
        var size = Math.Min(wanted, largest);
        return size >= LeastQuarticSize ? Kernel(size, Quartic) : null;
    }

    /// <summary>Chooses the kernel with the least risk, which is the expected squared error in the core.</summary>
    public Convolution? LeastRisk(Grid noisy, Grid variance)
    {
        var core = FindCore(noisy, variance);

        // Without smoothing, the risk is just the noise.
        Convolution? best = null;
        var bestScore = current is null ? (1 - SwitchingMargin) * core.Noise : core.Noise;
        foreach (var degree in Degrees)
        {
            var previousRisk = double.PositiveInfinity;
            for (var size = degree + 1; size < shape.Shorter; size += 2 * (1 + size / SizePerLongerStep))
            {
                var kernel = Kernel(size, degree);
                var risk = Risk(kernel, noisy, variance, core);
                var score = kernel == current ? risk - SwitchingMargin * core.Noise : risk;
                if (score < bestScore)
                {
                    best = kernel;
                    bestScore = score;
                }

                // As the size grows, the risk falls to a single minimum. So the search stops when it rises.
                if (!(risk < Math.Min(previousRisk, core.Noise)))
                {
                    break;
                }

                previousRisk = risk;
            }
        }

        current = best;
        return best;
    }

    private static bool IsInCore(double value, double variance, double level) =>
        value >= level && variance < double.PositiveInfinity;

    private Core FindCore(Grid noisy, Grid variance)
    {
        var peak = noisy.Peak();
        var level = ResidualSamples.CoreLevel * noisy[peak.Y, peak.X];
        var noise = 0.0;
        var top = peak.Y;
        var bottom = peak.Y;
        for (var i = 0; i < noisy.Values.Length; i++)
        {
            if (IsInCore(noisy.Values[i], variance.Values[i], level))
            {
                noise += variance.Values[i];
                top = Math.Min(top, i / shape.X);
                bottom = Math.Max(bottom, i / shape.X);
            }
        }

        return new(level, noise, FirstRow: top, EndRow: bottom + 1);
    }

    /// <summary>
    /// Stein's unbiased estimate of the risk. For values y with variances v, and a kernel K whose central weight
    /// is k, it is Σ (Ky - y)² + (2k - 1) Σ v.
    /// </summary>
    private double Risk(Convolution kernel, Grid noisy, Grid variance, Core core)
    {
        kernel.Apply(noisy, smoothed, core.FirstRow..core.EndRow);
        var before = noisy.Values;
        var after = smoothed.Values;
        var variances = variance.Values;
        var squaredChange = 0.0;
        for (var i = core.FirstRow * shape.X; i < core.EndRow * shape.X; i++)
        {
            if (IsInCore(before[i], variances[i], core.Level))
            {
                var change = after[i] - before[i];
                squaredChange += change * change;
            }
        }

        var middle = kernel.Kernel.Rows / 2;
        return squaredChange + (2 * kernel.Kernel[middle, middle] - 1) * core.Noise;
    }

    private Convolution Kernel(int size, int degree)
    {
        if (!kernels.TryGetValue((size, degree), out var kernel))
        {
            kernel = new(SmoothingKernel.Polynomial(size, degree), shape);
            kernels[(size, degree)] = kernel;
        }

        return kernel;
    }

    /// <summary>The bright part of the ePSF, where the risk is measured.</summary>
    /// <param name="Level">The least value in the core.</param>
    /// <param name="Noise">The sum of its gridpoints' variances.</param>
    /// <param name="FirstRow">Its first row.</param>
    /// <param name="EndRow">The row after its last.</param>
    private readonly record struct Core(double Level, double Noise, int FirstRow, int EndRow);
}
