using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Interpolation;
using MathNet.Numerics.Statistics;

namespace Epsf.Stacking;

/// <summary>The table of ePSF values while it is being built, and the steps that act on it alone.</summary>
internal sealed class EpsfGrid
{
    // Enough for the stars' fits inside the loop, whose own errors are larger.
    private const double RbfTolerance = 1e-4;

    private readonly BuildOptions options;
    private readonly BuildHooks hooks;
    private readonly BicubicSpline spline;
    private readonly PixelSampler sampler;
    private readonly Recentering recentering;
    private readonly Grid? normalizationWeights;
    private readonly GlobalRbf? rbf;
    private readonly Action poll;

    public EpsfGrid(Grid values, BuildOptions options, BuildHooks hooks, Action poll)
    {
        (Values, this.options, this.hooks, this.poll) = (values, options, hooks, poll);
        spline = new(values.Shape);
        sampler = new(values.Shape, options.Oversampling, values.Center);
        recentering = new(values.Shape, options.Oversampling, options.CenteringBox, options.CenteringIterations);
        normalizationWeights = options.Normalization == Normalization.None ? null : Grid.Tabulate(values.Shape, NormalizationWeight);
        rbf = options.Interpolator is RbfInterpolator { Neighbors: null } kernel && hooks.Fitter is null ? new(values.Shape, kernel, isReused: true, poll) : null;
    }

    public Grid Values { get; }

    /// <summary>The spline through the values, ready for the pixels of stars until the next call.</summary>
    public PixelSampler Sampler()
    {
        spline.Fit(Values);
        sampler.Load(spline);
        return sampler;
    }

    /// <summary>The ePSF with the chosen interpolator.</summary>
    public EpsfModel Model() => new(rbf?.Through(Values, RbfTolerance) ?? options.Interpolator.Through(Values, poll), options.Oversampling, Values.Center);

    /// <summary>Moves the ePSF's centre to the middle of the grid, and returns where it was, in pixels.</summary>
    public Point Recenter()
    {
        spline.Fit(Values);
        var offset = hooks.Centroid is { } centroid ? recentering.Offset(spline, centroid) : recentering.Offset(spline, options.Centering);
        spline.Resample(offset, Values);
        return offset.InPixels(options.Oversampling);
    }

    /// <summary>Scales the ePSF, and returns the factor.</summary>
    public double Normalize()
    {
        var sum = normalizationWeights is null ? 1 : Simd.Dot(normalizationWeights.Values, Values.Values);
        if (!(sum > 0 && double.IsFinite(Simd.MaxMagnitude(Values.Values) / sum) && double.IsFinite(sum)))
        {
            throw BadInput.Error(
                $"The ePSF sums to {sum:G3}, so it cannot be normalised. Check that the cutouts hold stars with the sky subtracted, and any kernel of your own.");
        }

        Simd.Scale(Values.Values, 1 / sum);
        return 1 / sum;
    }

    /// <summary>
    /// The noise in a sum over one pixel phase, if that is what sets the scale. The far wings are smooth,
    /// so their sums differ between phases by noise alone.
    /// </summary>
    public double ScaleNoise()
    {
        if (options.Normalization != Normalization.CenteredStar)
        {
            return 0;
        }

        var (step, sums) = (options.Oversampling, new double[options.Oversampling.Area]);
        var core = 2 * Fwhm.Measure(Values)?.InPixels(step).Length;
        for (var i = 0; i < Values.Values.Length; i++)
        {
            var (y, x) = Math.DivRem(i, Values.Columns);
            var radius = (new Point(x, y) - Values.Center).InPixels(step).Length;
            sums[y % step.Y * step.X + x % step.X] += radius > core && radius < options.NormalizationRadius ? Values.Values[i] : 0;
        }

        return sums.PopulationStandardDeviation();
    }

    private double NormalizationWeight(int y, int x)
    {
        var (offset, step) = (new Point(x, y) - Values.Center, options.Oversampling);
        var inside = Math.Clamp(0.5 + (options.NormalizationRadius - offset.InPixels(step).Length) * step.Shorter, 0, 1);
        return options.Normalization == Normalization.MeanOverPhase
            ? inside / step.Area
            : inside * Share(offset.X, step.X) * Share(offset.Y, step.Y);

        // A pixel's centre is on a gridpoint, or on a grid of even size halfway between two.
        static double Share(double offset, int step) =>
            step == 1 ? 1 : Math.Max(0, 1 - Math.Abs(offset - step * Math.Round(offset / step)));
    }
}
