using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Joint;

/// <summary>
/// One regularised least-squares problem for the ePSF and all the stars, solved by Gauss-Newton with
/// the stars eliminated. The noise, the ties and the priors are re-estimated between its steps.
/// docs/methods.md has the mathematics.
/// </summary>
internal sealed class JointSolve
{
    private const double FwhmPerSigma = 2.3548;

    // The stars settle before the priors do.
    private const int LeastPasses = 5;
    private const int FirstFitSteps = 8, FitSteps = 4, RefitSteps = 2, FewModes = 320;

    // Dithers that spread the stars less than this say nothing of the pixels' response.
    private const double LeastDitherSpread = 0.05;

    // In pixels². A wider ePSF may be flat or hollow in the box where the centre of symmetry is sought.
    private const double CompactVariance = 2.5;
    private const double PoorLikeness = 0.2;

    // An ePSF whose peak is under this fraction of its whole width is resolved on the scale of that peak.
    private const double Hollow = 0.6;

    private readonly JointOptions options;
    private readonly View[] views;
    private readonly (KnotAxis Y, KnotAxis X) axes;
    private readonly ModeSet modes;
    private readonly Gauge gauge;
    private readonly NoiseModel noise;
    private readonly ViewPixels[] pixels;
    private readonly ViewFitter fitter;
    private readonly Ties ties;
    private readonly NormalEquations equations;
    private readonly JointTable table;
    private readonly LinkedViews links;
    private readonly StarFit[] fits;
    private readonly double fwhm;
    private readonly bool isCompact;
    private readonly Grid? stack;
    private Grid epsf;

    public JointSolve(IReadOnlyList<Star> stars, StarSample sample, Shape gridShape, JointOptions options, Grid? start, WorkerTeam team)
    {
        (this.options, links, fits, var largest) = (options, sample.Links, sample.Fits, sample.LargestCutout);
        views = [.. stars.Select(View.Of)];
        RequireStars();
        var shape = FirstGuess.Make(views, team);
        RequireStars();
        fwhm = FwhmPerSigma * Math.Sqrt(shape.Eigenvalues.Least);
        isCompact = shape.Eigenvalues.Most < CompactVariance;
        stack = isCompact ? null : FirstGuess.Stack(views);
        var finest = stack is null ? null : Fwhm.Measure(stack)?.InPixels(FirstGuess.StackStep);
        var isHollow = finest?.X < Hollow * FwhmPerSigma * Math.Sqrt(shape.XX) || finest?.Y < Hollow * FwhmPerSigma * Math.Sqrt(shape.YY);
        fwhm = isHollow ? Math.Clamp(finest!.Value.Smaller, fwhm / 4, fwhm) : fwhm;
        axes = (new(fwhm, largest.Y / 2.0), new(fwhm, largest.X / 2.0));
        table = new(axes, largest, gridShape, options);
        ties = new(views, stars, links, options.ConstrainFluxes, options.ConstrainCenters);
        modes = new(axes.Y, axes.X, shape, isHollow ? fwhm : FwhmPerSigma * Math.Pow(shape.Determinant, 0.25), Sorting.PartitionToMedian(views.Where(view => view.IsUsed).Select(view => view.Flux).ToArray()), ties.SharedFrames.Length, team.Size);
        gauge = new(axes.Y, axes.X, shape, modes.Gaussian, options.ConstrainFluxes && PixelPhases.DitherSpread(fits, links) > LeastDitherSpread);
        epsf = start is null ? modes.Gaussian.Clone() : table.CoefficientsOf(start, options.Oversampling);
        noise = new(views.Length) { Peak = table.Peak(epsf) };
        pixels = team.ForEachWorker(() => new ViewPixels(axes.Y, axes.X, largest));
        fitter = new(views, pixels, noise, team);
        equations = new(modes, views.Length, largest, team);
    }

    public JointResult Run(Action<BuildPass>? progress)
    {
        StarFit[] given = [.. fits];
        var (passes, stopping) = (new List<BuildPass>(), new StoppingRule(fits, options.CenterAccuracy, options.ConvergedFraction));
        Start();
        while (true)
        {
            SolveForEpsf(passes.Count);
            fitter.Fit(epsf, FitSteps, fwhm);
            MeasureStars(isFirst: false);
            WriteFits(given);
            var settling = stopping.Measure();
            passes.Add(new(table.Of(epsf, table.Scale(epsf, fits, given)), IsRefinement: false, settling));
            progress?.Invoke(passes[^1]);
            if (passes.Count >= options.MaxIterations || (passes.Count >= LeastPasses && settling.Converged))
            {
                return Result(passes, table.Scale(epsf, fits, given));
            }

            modes.Adapt(epsf, equations.Freedoms);
        }
    }

    private void Start()
    {
        // The first ePSF may be a poor likeness, and that must count as noise before it can make outliers.
        fitter.Start();
        fitter.Fit(epsf, 0, fwhm);
        noise.Estimate(views, isFirst: true);
        if (stack is not null && noise.StarScatter > PoorLikeness)
        {
            // No fit of a Gaussian to a doughnut, say, would stay on it.
            epsf = table.CoefficientsOf(stack, FirstGuess.StackStep);
            noise.Peak = table.Peak(epsf);
        }

        fitter.Fit(epsf, FirstFitSteps, fwhm);
        MeasureStars(isFirst: true);
    }

    private void SolveForEpsf(int pass)
    {
        // The priors move most at first. With few modes an update is cheap, and they have furthest to fall.
        var priorUpdates = Math.Max(3 - pass / 2, 1) + (pass > 1 && modes.Size < FewModes ? 4 : 0);
        equations.Build(ties.Stars, views, epsf, noise, gauge.Observations(epsf, isCompact ? table.Center(epsf) : null), pixels);
        equations.Solve();
        for (var update = 0; update < priorUpdates; update++)
        {
            modes.UpdatePriors(equations.Amplitudes, equations.Freedoms);
            equations.Solve();
        }

        epsf = modes.Sum(equations.Amplitudes);
        (fitter.MeanSky, noise.Peak) = (equations.Amplitudes[modes.Count], table.Peak(epsf));
        if (!(noise.Peak > 0 && double.IsFinite(Simd.MaxMagnitude(epsf.Values))))
        {
            throw new ArgumentException("The stars give no ePSF with a positive peak. Check that each cutout holds a star near its given centre.");
        }
    }

    /// <summary>Renews all that follows from the views' own fits.</summary>
    private void MeasureStars(bool isFirst)
    {
        noise.Estimate(views, isFirst);
        fitter.EstimateFrameNoise(ties.Frames);
        fitter.Fit(epsf, RefitSteps, fwhm);
        fitter.Judge();
        RequireStars();
        fitter.EstimateSkyScatter();
        ties.Update(fitter);
    }

    private void RequireStars()
    {
        if (!Array.Exists(views, view => view.IsUsed))
        {
            throw new ArgumentException("The ePSF fitting failed for all stars. " + views.GroupBy(view => view.Rejection).MaxBy(group => group.Count())!.Key switch
            {
                Rejection.Excluded => "They are excluded from the fit.",
                Rejection.Masked => "Too few of their pixels are unmasked: check the weights.",
                _ => "None stands out of the noise: check that each cutout holds a star near its given centre.",
            });
        }
    }

    private void WriteFits(StarFit[] given)
    {
        for (var i = 0; i < views.Length; i++)
        {
            fits[i] = views[i].ToFit(given[i], fitter.Covariance(views[i].Information));
        }
    }

    private JointResult Result(List<BuildPass> passes, double scale)
    {
        foreach (ref var fit in fits.AsSpan())
        {
            fit = fit.Evaluations > 0 ? fit.WithFluxTimes(1 / scale) : fit;
        }

        var errors = Uncertainty.Estimate(
            epsf,
            white =>
            {
                equations.Correlate(white);
                return modes.Sum(white);
            },
            modes.Size,
            error => table.Of(error, scale),
            table.UnitSum,
            axes,
            StarSample.BoxFor(fwhm));
        var spline = table.Spline(epsf, scale);
        var model = new EpsfModel((spline, 1), options.Oversampling, passes[^1].Epsf.Center);
        return new(model, passes[^1].Epsf, errors, fits, [.. views.Select(JointStar.Of)], [.. ties.Frames.Select(JointFrame.Of)], passes)
        {
            Spline = spline,
            Fwhm = Fwhm.Narrowest(model),
            DitherSpread = PixelPhases.DitherSpread(fits, links),
            CenterAsymmetry = Recentering.Asymmetry(passes[^1].Epsf, options.Oversampling),
            StarScatter = noise.StarScatter,
        };
    }
}
