using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>Fits each view on its own to the current ePSF, and decides how much say it has.</summary>
internal sealed class ViewFitter(View[] views, ViewPixels[] workers, NoiseModel noise, WorkerTeam team)
{
    // A fit ends when its step is this fraction of its error.
    private const double StepInSigmas = 0.05;
    private const double LongestFluxStep = 0.5, LeastSignal = 5, LargestNoiseStep = 16;
    private const int LeastCorePixels = 4, LeastViewsToReject = 3, LeastViewsForSky = 8;
    private const double RejectedExcess = 3;

    /// <summary>A weak pull toward no step, which keeps a view with no signal solvable.</summary>
    public static Matrix4 Damping => Matrix4.Diagonal(Vector256.Create(1e-2, 1e-2, 1e-2, 0));

    /// <summary>The sky left in a typical cutout.</summary>
    public double MeanSky { get; set; }

    /// <summary>The scatter of the cutouts' skies about that.</summary>
    public double SkyScatter { get; private set; }

    /// <summary>Starts from the skies of the first guess, and lets each view keep its own.</summary>
    public void Start()
    {
        View[] live = [.. views.Where(view => view.IsUsed)];
        (MeanSky, SkyScatter) = (Median(live, view => view.Own[3]), noise.Peak * Median(live, view => view.Flux));
    }

    /// <summary>The covariance of a view's own fit.</summary>
    public Matrix4 Covariance(in Matrix4 information)
    {
        var unit = Matrix4.Diagonal(Vector256.Create(1, 1, 1, SkyScatter));
        return unit * (unit * information * unit + Damping + Matrix4.Diagonal(Vector256.Create(0.0, 0, 0, 1))).Inverse * unit;
    }

    public void Fit(Mixture epsf, int steps, double fwhm) => team.For(views.Length, 8, (i, worker) =>
    {
        if (!views[i].IsDropped)
        {
            Fit(views[i], workers[worker], epsf, steps, fwhm, noise.SamplesOf(i));
        }
    });

    /// <summary>Weighs each view by its misfit, against the noise model or the median view, whichever is more lenient.</summary>
    public void Judge()
    {
        View[] live = [.. views.Where(view => !view.IsDropped)];
        foreach (var view in live)
        {
            view.Rejection = !view.Cutout.Contains(view.Center + new Point(0.5, 0.5)) ? Rejection.LeftCutout
                : view.Misfit.CorePixels < LeastCorePixels && view.Cutout.HasMaskNear(view.Center) ? Rejection.Masked
                : view.Misfit.Signal > LeastSignal ? Rejection.None : Rejection.NoStar;
        }

        View[] stars = [.. live.Where(view => view.IsUsed)];
        var typical = stars.Length > 0 ? Math.Max(Median(stars, view => view.Misfit.Excess), 1) : 1;
        foreach (var view in stars)
        {
            var excess = Math.Max(view.Misfit.Excess / typical, 1);
            view.Weight = 1 / (excess * excess);
            view.Rejection = excess > RejectedExcess && stars.Length >= LeastViewsToReject ? view.Misfit.Likeliest : Rejection.None;
        }
    }

    /// <summary>Gives each frame the noise that the wings of its stars show, where that is clearly not the common one.</summary>
    public void EstimateFrameNoise(FrameCorrection[] frames)
    {
        var measured = frames.Select(frame => frame.Members.Select(i => views[i]).Where(view => !view.IsDropped && view.Misfit.WingFreedom > 0).ToArray())
            .Where(members => members.Length >= FrameCorrection.LeastForOffset)
            .Select(members => (Members: members, Ratio: Median(members, view => view.Misfit.Wings / view.Misfit.WingFreedom))).ToArray();
        foreach (var (members, ratio) in measured)
        {
            var change = Math.Clamp(ratio / Median(measured, frame => frame.Ratio), 1 / LargestNoiseStep, LargestNoiseStep);
            var error = Math.Sqrt(Math.PI / members.Sum(view => view.Misfit.WingFreedom));
            Array.ForEach(members, view => view.NoiseFactor *= Math.Abs(Math.Log(change)) > 4 * error ? change : 1);
        }
    }

    public void EstimateSkyScatter()
    {
        List<(double Offset, double Variance)> skies = [];
        foreach (var view in views.Where(view => view.IsUsed))
        {
            var covariance = (view.Information + Damping).Inverse;
            skies.Add((view.Own[3] + Vector256.Dot(covariance.R3, view.Gradient), covariance.R3[3]));
        }

        skies.RemoveAll(sky => !double.IsFinite(sky.Offset + sky.Variance));
        var center = skies.Count >= LeastViewsForSky ? Median(skies, sky => sky.Offset) : MeanSky;
        SkyScatter = ExcessScatter.Of([.. skies.Select(sky => (Math.Pow(sky.Offset - center, 2), sky.Variance))]);
    }

    private static double Median<T>(IEnumerable<T> items, Func<T, double> value) => Sorting.PartitionToMedian(items.Select(value).ToArray());

    /// <summary>Gauss-Newton steps, with the weights renewed at each.</summary>
    private void Fit(View view, ViewPixels pixels, Mixture epsf, int steps, double fwhm, Span<NoiseModel.Sample> samples)
    {
        pixels.Load(view, epsf);
        for (var step = 0; ; step++)
        {
            pixels.Evaluate(view.Own);
            (view.Information, view.Gradient) = pixels.Weigh(view.Own, noise);
            var (covariance, toMean) = (Covariance(view.Information), Vector256.Create(0, 0, 0, MeanSky - view.Own[3]));
            var move = toMean + covariance * (view.Gradient - view.Information * toMean);
            var gain = Vector256.Dot(move, view.Information * move);
            if (!double.IsFinite(gain))
            {
                view.Drop(Rejection.NoStar);
                return;
            }

            if (step == steps || gain < StepInSigmas * StepInSigmas)
            {
                view.Misfit = Misfit.Measure(pixels, view, covariance, noise, samples);
                return;
            }

            view.Own += Math.Min(1, Math.Min(LongestFluxStep / Math.Abs(move[0]), fwhm / 4 / new Point(move[1], move[2]).Length)) * move;
        }
    }
}
