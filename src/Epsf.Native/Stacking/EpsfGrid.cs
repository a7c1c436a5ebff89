using Epsf.Building;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>The table of ePSF values while it is being built, and the steps that change it.</summary>
internal sealed class EpsfGrid
{
    // The RBF is solved only this well inside the loop, where the errors of the stars' fits are larger.
    private const double RbfTolerance = 1e-4;

    private readonly BuildOptions options;
    private readonly BuildHooks hooks;
    private readonly Action poll;
    private readonly BicubicSpline spline;
    private readonly PixelSampler sampler;
    private readonly Recentering recentering;

    // The ePSF is scaled so that Σ weight × value = 1. These are null if it is not to be scaled.
    private readonly Grid? normalizationWeights;

    // A global RBF is costly to set up, so one serves every pass.
    private readonly GlobalRbf? rbf;

    public EpsfGrid(Grid values, BuildOptions options, BuildHooks hooks, Action poll)
    {
        Values = values;
        this.options = options;
        this.hooks = hooks;
        this.poll = poll;
        var shape = values.Shape;
        spline = new BicubicSpline(shape);
        sampler = new PixelSampler(shape, options.Oversampling, values.Center);
        recentering = new Recentering(shape, options.Oversampling, options.CenteringBox, options.CenteringIterations);
        if (options.Normalization != Normalization.None)
        {
            normalizationWeights = Grid.Tabulate(shape, NormalizationWeight);
        }

        if (options.Interpolator is RbfInterpolator { Neighbors: null } interpolator && hooks.Fitter is null)
        {
            rbf = new GlobalRbf(shape, interpolator, isReused: true, poll);
        }
    }

    public Grid Values { get; }

    /// <summary>
    /// Samples the residuals P / f - Ψ of the stars' pixels, estimates them at each gridpoint, and adds that to Ψ.
    /// </summary>
    public void AddResiduals(GridpointEstimator estimator)
    {
        spline.Fit(Values);
        sampler.Load(spline);
        estimator.Estimate(sampler, Simd.MaxMagnitude(Values.Values));
        Simd.AddScaled(Values.Values, 1, estimator.Correction.Values);
    }

    /// <summary>The ePSF with the chosen interpolator.</summary>
    public EpsfModel Model()
    {
        var surface = rbf?.Through(Values, RbfTolerance) ?? options.Interpolator.Through(Values, poll);
        return new EpsfModel(surface, options.Oversampling, Values.Center);
    }

    /// <summary>Moves the ePSF's centre to the middle of the grid, and returns where it was, in pixels.</summary>
    public Point Recenter()
    {
        spline.Fit(Values);
        var offset = hooks.Centroid is { } centroid
            ? recentering.Offset(spline, centroid)
            : recentering.Offset(spline, options.Centering);
        spline.Resample(offset, Values);
        return offset.InPixels(options.Oversampling);
    }

    /// <summary>Scales the ePSF, and returns the factor.</summary>
    public double Normalize()
    {
        var sum = normalizationWeights is null ? 1 : Simd.Dot(normalizationWeights.Values, Values.Values);
        var scaledPeak = Simd.MaxMagnitude(Values.Values) / sum;
        if (!(sum > 0 && double.IsFinite(sum) && double.IsFinite(scaledPeak)))
        {
            throw BadInput.Error(
                $"The ePSF sums to {sum:G3}, so it cannot be normalised. "
                + "Check that the cutouts hold stars with the sky subtracted, and any kernel of your own.");
        }

        Simd.Scale(Values.Values, 1 / sum);
        return 1 / sum;
    }

    private double NormalizationWeight(int y, int x)
    {
        var oversampling = options.Oversampling;
        var offset = new Point(x, y) - Values.Center;

        // The weight falls from 1 to 0 over one grid step at the normalisation radius.
        var radius = offset.InPixels(oversampling).Length;
        var inside = Math.Clamp(0.5 + (options.NormalizationRadius - radius) * oversampling.Shorter, 0, 1);
        if (options.Normalization == Normalization.MeanOverPhase)
        {
            return inside / oversampling.Area;
        }

        return inside * ShareOfPixelCenter(offset.X, oversampling.X) * ShareOfPixelCenter(offset.Y, oversampling.Y);
    }

    /// <summary>
    /// A gridpoint's weight, along one axis, in the pixels of a centred star. It is 1 on a pixel's centre and 0
    /// elsewhere. On a grid of even size a pixel's centre lies between two gridpoints, and each has ½.
    /// </summary>
    private static double ShareOfPixelCenter(double offset, int oversampling)
    {
        if (oversampling == 1)
        {
            return 1;
        }

        var nearestPixelCenter = oversampling * Math.Round(offset / oversampling);
        return Math.Max(0, 1 - Math.Abs(offset - nearestPixelCenter));
    }
}
