using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Stacking;
using Epsf.Variation;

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
    private const int LeastPasses = 5, LeastLaterPasses = 3;

    // Weak terms show only once the strong ones have left the noise, so they are sought again at the end.
    private const int PassesBeforeGrowth = 2, MostGrowths = 3;
    private const int FirstFitSteps = 8, FitSteps = 4, RefitSteps = 2;

    // Dithers that spread the stars less than this say nothing of the pixels' response.
    private const double LeastDitherSpread = 0.05;

    // In pixels². A wider ePSF may be flat or hollow in the box where the centre of symmetry is sought.
    private const double CompactVariance = 2.5;
    // In pixels. A centre that is off by more than the second is not one that the gauge was nearing.
    private const double LeastMiss = 5e-4, MostMiss = 0.05;

    private const double PoorLikeness = 0.2;

    // An ePSF whose peak is under this fraction of its whole width is resolved on the scale of that peak.
    private const double Hollow = 0.6;

    private readonly JointOptions options;
    private readonly WorkerTeam team;
    private readonly View[] views;
    private readonly (KnotAxis Y, KnotAxis X) axes;
    private readonly List<Block> blocks;
    private readonly Func<bool, Block> newBlock;
    private readonly Gauge gauge;
    private readonly NoiseModel noise;
    private readonly ViewPixels[] pixels;
    private readonly ViewFitter fitter;
    private readonly Ties ties;
    private readonly ShapeProbe probe;
    private readonly JointTable table;
    private readonly LinkedViews links;
    private readonly StarFit[] fits;
    private readonly double fwhm;
    private readonly bool isCompact;
    private readonly Grid? stack;
    private readonly Mixture epsf;
    private readonly int[] frames;
    private Circumstances? circumstances;

    public JointSolve(IReadOnlyList<Star> stars, StarSample sample, Shape gridShape, JointOptions options, Grid? start, WorkerTeam team)
    {
        (this.options, links, fits, var largest) = (options, sample.Links, sample.Fits, sample.LargestCutout);
        this.team = team;
        frames = [.. stars.Select(star => star.Frame).Distinct().Order()];
        views = [.. stars.Select(star => View.Of(star, Array.BinarySearch(frames, star.Frame)))];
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
        var (width, flux) = (isHollow ? fwhm : FwhmPerSigma * Math.Pow(shape.Determinant, 0.25), Sorting.PartitionToMedian(views.Where(view => view.IsUsed).Select(view => view.Flux).ToArray()));
        newBlock = isChange => new(new(axes.Y, axes.X, shape, width, flux, ties.SharedFrames.Length, isChange, team.Size), views.Length, largest, team);
        blocks = [newBlock(false)];
        var modes = blocks[0].Modes;
        gauge = new(axes.Y, axes.X, shape, modes.Gaussian, options.ConstrainFluxes && PixelPhases.DitherSpread(fits, links) > LeastDitherSpread);
        epsf = new(start is null ? modes.Gaussian.Clone() : table.CoefficientsOf(start, options.Oversampling));
        noise = new(views, team) { Peak = table.Peak(epsf.Typical) };
        pixels = team.ForEachWorker(() => new ViewPixels(axes.Y, axes.X, largest));
        fitter = new(views, pixels, noise, team);
        probe = new(epsf, pixels, noise, fitter, team);
    }

    public JointResult Run(Action<BuildPass>? progress)
    {
        StarFit[] given = [.. fits];
        var (passes, stopping) = (new List<BuildPass>(), new StoppingRule(fits, options.CenterAccuracy, options.ConvergedFraction));
        Start();
        for (int pass = 1, growths = 0; ; pass++)
        {
            SolveForEpsf(isFirst: passes.Count == 0);
            fitter.Fit(epsf, FitSteps, fwhm);
            circumstances?.Update(probe);
            MeasureStars(isFirst: false);
            WriteFits(given);
            var settling = stopping.Measure();
            passes.Add(new(table.Of(epsf.Typical, table.Scale(epsf.Typical, fits, given)), IsRefinement: false, settling));
            progress?.Invoke(passes[^1]);

            var isDone = pass >= options.MaxIterations || (pass >= (growths > 1 ? LeastLaterPasses : LeastPasses) && settling.Converged);
            if ((isDone || passes.Count == PassesBeforeGrowth) && growths < MostGrowths && Grow())
            {
                (pass, growths) = (0, growths + 1);
            }
            else if (isDone)
            {
                FinishCentering();
                var scale = table.Scale(epsf.Typical, fits, given);
                passes[^1] = passes[^1] with { Epsf = table.Of(epsf.Typical, scale) };
                return Result(passes, scale);
            }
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
            epsf.Typical = table.CoefficientsOf(stack, FirstGuess.StackStep);
            noise.Peak = table.Peak(epsf.Typical);
        }

        fitter.Fit(epsf, FirstFitSteps, fwhm);
        MeasureStars(isFirst: true);
    }

    /// <summary>Gives the ePSF, and the distortion, the terms that they still lack. Returns whether there were any.</summary>
    private bool Grow()
    {
        if (options.Variation == new VariationOptions())
        {
            return false;
        }

        var before = (blocks.Count, ties.Distortion?.Degree);
        circumstances ??= new(views, epsf, options.Variation);
        circumstances.Grow(new(() => new Audition(views, ties.Stars, probe, blocks[0].Modes.Distortions)));
        while (blocks.Count < epsf.Terms.Count)
        {
            blocks.Add(newBlock(true));
            blocks[^1].Adapt(epsf.Typical);
        }

        if (options.Variation.DistortionDegree != 0 && circumstances.SpansField)
        {
            var centers = ties.Centers(circumstances.Domain);
            if (!centers.HasStars && options.Variation.DistortionDegree is not null)
            {
                throw BadInput.Error("A distortion can only be found from stars that are linked across dithered frames, with their centres constrained.");
            }

            if ((options.Variation.DistortionDegree ?? (centers.HasStars ? centers.Choose() : 0)) is var degree && degree > (ties.Distortion?.Degree ?? 0))
            {
                ties.AllowFor(centers.Fit(degree));
                ties.Update(fitter);
            }
        }

        return (blocks.Count, ties.Distortion?.Degree) != before;
    }

    private void SolveForEpsf(bool isFirst)
    {
        var directions = epsf.Directions(views);
        var mean = directions[0].Shape;
        var observations = gauge.Observations(mean, isCompact ? table.Center(mean) : null);
        foreach (var (block, direction) in blocks.Zip(directions))
        {
            if (!isFirst)
            {
                block.Adapt(mean);
            }

            block.Equations.Build(ties.Stars, views, epsf, direction, noise, block == blocks[0] ? observations : gauge.OfChange(observations), pixels);
            epsf.Replace(direction, block.Solve());
        }

        (fitter.MeanSky, noise.Peak) = (blocks[0].Sky, table.Peak(epsf.Typical));
        if (!(noise.Peak > 0 && epsf.Components.TrueForAll(component => double.IsFinite(Simd.MaxMagnitude(component.Values)))))
        {
            throw BadInput.Error("The stars give no ePSF with a positive peak. Check that each cutout holds a star near its given centre.");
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
        if (ties.Distortion is { } distortion && ties.Centers(distortion.Domain) is { HasStars: true } centers)
        {
            ties.AllowFor(centers.Fit(distortion.Degree));
        }

        ties.Update(fitter);
    }

    /// <summary>The gauge follows the centre a step behind, so a solve that is cut short is a little off it.</summary>
    private void FinishCentering()
    {
        if (isCompact && table.Center(epsf.Directions(views)[0].Shape) is { Length: > LeastMiss and < MostMiss } center)
        {
            epsf.Components.ForEach(component => component.CopyFrom(table.CenteredOn(component, center)));
            foreach (ref var fit in fits.AsSpan())
            {
                fit.Center += fit.Evaluations > 0 ? center : default;
            }
        }
    }

    private void RequireStars()
    {
        if (!Array.Exists(views, view => view.IsUsed))
        {
            throw BadInput.Error("The ePSF fitting failed for all stars. " + views.GroupBy(view => view.Rejection).MaxBy(group => group.Count())!.Key switch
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

        var errors = Uncertainty.Estimate(epsf.Typical, blocks[0].Draw, blocks[0].Modes.Size, error => table.Of(error, scale), table.UnitSum, axes, StarSample.BoxFor(fwhm), team);
        epsf.Components.ForEach(component => Simd.Scale(component.Values, scale));
        var (spline, steps, center) = (table.Spline(epsf.Typical), options.Oversampling, passes[^1].Epsf.Center);
        var model = new EpsfModel((spline, 1), steps, center);
        return new(model, passes[^1].Epsf, errors, fits, [.. views.Select(JointStar.Of)], [.. ties.Frames.Select(JointFrame.Of)], passes)
        {
            Spline = spline,
            Varying = epsf.Varies && circumstances?.Domain is { } domain
                ? new([.. epsf.Terms], [.. epsf.Components], domain with { MiddleFlux = domain.MiddleFlux / scale, HalfFlux = domain.HalfFlux / scale }, values => new((spline.With(values), 1), steps, center), [])
                : null,
            Amplitudes = frames.Index().ToDictionary(frame => frame.Item, IReadOnlyList<double> (frame) => circumstances?.Amplitudes[frame.Index] ?? []),
            Distortion = ties.Distortion,
            Fwhm = Fwhm.Narrowest(model),
            DitherSpread = PixelPhases.DitherSpread(fits, links),
            CenterAsymmetry = Recentering.Asymmetry(passes[^1].Epsf, options.Oversampling),
            StarScatter = noise.StarScatter,
        };
    }
}
