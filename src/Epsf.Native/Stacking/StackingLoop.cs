using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Smoothing;

namespace Epsf.Stacking;

/// <summary>
/// Anderson and King's iteration between measuring the ePSF and measuring the stars. The numbered
/// steps are those of Godden and Blundell's section 2.2.
/// </summary>
internal sealed class StackingLoop
{
    // A star whose fit still fails after this many passes is excluded for good.
    private const int GracePasses = 3;

    // First guesses of centres are biased by pixel phase. The ePSF absorbs the bias as a ripple of one
    // cycle per pixel, which the noise cannot tell from real detail. So smoothing that is chosen from
    // the noise starts with some short passes of photutils' stronger kind, to free the stars of it.
    private const int WarmUpPasses = 5, WarmUpUpdates = 2;
    private const int RefinementUpdates = 5;
    private const double ScaleTolerance = 0.05;

    private readonly StarSample stars;
    private readonly EpsfGrid epsf;
    private readonly BuildOptions options;
    private readonly BuildHooks hooks;
    private readonly GridpointEstimator estimator;
    private readonly KernelChooser kernels;
    private readonly StoppingRule stopping;
    private readonly List<BuildPass> passes = [];
    private readonly int largestFitBox, warmUpPasses;
    private Convolution? kernel;
    private Shape? fitBox;
    private BuildConcerns concerns;

    public StackingLoop(StarSample stars, Grid start, BuildOptions options, BuildHooks hooks, WorkerTeam team)
    {
        (this.stars, this.options, this.hooks) = (stars, options, hooks);
        epsf = new(start, options, hooks, team.Poll);
        estimator = new(stars, start.Shape, options.Oversampling, options.Estimation, isWeighted: IsPaper, overlaps: !IsPaper, team)
        {
            Clip = hooks.Clip is null ? options.Clip : null,
            ExternalClip = hooks.Clip,
        };
        (kernels, stopping) = (new(start.Shape), new(stars.Fits, options.CenterAccuracy, options.ConvergedFraction));
        (kernel, fitBox) = (options.Kernel is { } given ? new(given, start.Shape) : null, options.FitBox);
        var isFresh = Simd.MaxMagnitude(start.Values) == 0;
        warmUpPasses = options.KernelChoice == KernelChoice.LeastRisk && isFresh ? Math.Min(WarmUpPasses, options.MaxIterations / 2) : 0;
        largestFitBox = (stars.Cutouts.Min(cutout => cutout.Shape.Shorter) - 1) | 1;
    }

    private bool IsPaper => options.Method == BuildMethod.Paper;

    private bool IsWarmingUp => passes.Count < warmUpPasses;

    public BuildResult Run()
    {
        // Dividing by a negative flux would turn a hole into a fine star.
        if (stars.Fits.Count(fit => !fit.IsExcluded && fit.Flux < 0) > stars.Fits.Count(fit => !fit.IsExcluded && fit.Flux > 0))
        {
            throw BadInput.Error("Most of the fluxes are negative. Check that each cutout holds a star, and that the sky was not subtracted twice.");
        }

        concerns |= options.ConstrainFluxes && stars.Links.FrameContrast(stars.Fits) > ScaleTolerance ? BuildConcerns.UnequalFrames : default;
        concerns |= 2 * stars.Cutouts.Where((cutout, i) => cutout.HasMaskNear(stars.Fits[i].Center)).Count() > stars.Count ? BuildConcerns.MaskedCores : default;
        try
        {
            return Iterate();
        }
        catch (ArgumentException error) when (BadInput.Caused(error) && concerns.HasFlag(BuildConcerns.UnequalFrames))
        {
            throw BadInput.Error($"{error.Message} The likely cause is that linked stars are brighter in some frames than in others: do not constrain their fluxes.", error);
        }
    }

    private BuildResult Iterate()
    {
        if (IsPaper)
        {
            AverageLinkedViews();
        }

        var lowPass = AliasFilter.Create(epsf.Values.Shape, options.Oversampling, options.AliasPassband, isRefining: false);
        while (passes.Count < options.MaxIterations && !(passes.Count > warmUpPasses && passes[^1].Settling.Converged))
        {
            Pass(IsWarmingUp ? WarmUpUpdates : options.InnerIterations, options.FilterAliases || IsWarmingUp ? lowPass : null, isRefining: false);
        }

        lowPass = AliasFilter.Create(epsf.Values.Shape, options.Oversampling, options.AliasPassband, isRefining: true);
        for (var pass = 0; pass < options.RefinementPasses; pass++)
        {
            Pass(RefinementUpdates, lowPass, isRefining: true);
        }

        if (options.SmoothWings && WingSmoothing.Apply(epsf.Values, options.Oversampling))
        {
            epsf.Normalize();
        }

        concerns |= PixelPhases.AreBunched(stars.Fits) ? BuildConcerns.BunchedPhases : default;
        concerns |= PixelPhases.AreTooFew(stars.Fits, options.Oversampling) ? BuildConcerns.FewPhases : default;
        concerns |= epsf.ScaleNoise() > ScaleTolerance ? BuildConcerns.NoisyScale : default;
        return new(epsf.Values, stars.Fits, passes, kernel?.Kernel, fitBox, Recentering.Asymmetry(epsf.Values, options.Oversampling), concerns);
    }

    private void Pass(int updates, SeparableTransform? lowPass, bool isRefining)
    {
        for (var update = 0; update < updates; update++)
        {
            estimator.Estimate(epsf.Sampler(), Simd.MaxMagnitude(epsf.Values.Values));  // 3, 4: residual samples
            Simd.AddScaled(epsf.Values.Values, 1, estimator.Correction.Values);         // 5: gridpoints
            ChooseKernelAndFitBox();
            kernel?.Apply(epsf.Values, epsf.Values);                                    // 6: smoothing
            lowPass?.Apply(epsf.Values, epsf.Values);
            var (shift, scale) = (epsf.Recenter(), epsf.Normalize());                   // 7: recentring
            if (IsPaper)
            {
                stars.Follow(shift, scale);
            }
        }

        RefitStars();                                                                   // 9
        bool? phasesAreClean = options.StopOnPixelPhase ? !new PhaseErrors(stars.Fits, stars.Links, truth: null, cells: null).AreSignificant() : null;
        AverageLinkedViews();                                                           // 10
        ExcludeFailures();
        var settling = stopping.Measure();
        passes.Add(new(epsf.Values.Clone(), isRefining, settling with { Converged = phasesAreClean ?? settling.Converged }));
        hooks.Progress?.Invoke(passes[^1]);
    }

    private void ChooseKernelAndFitBox()
    {
        var fwhm = Fwhm.Measure(epsf.Values);
        concerns |= fwhm is null && (options.ChooseFitBox || options.KernelChoice == KernelChoice.FromWidth) ? BuildConcerns.UnknownWidth : default;
        kernel = options.KernelChoice switch
        {
            KernelChoice.Given => kernel,
            KernelChoice.LeastRisk when !IsWarmingUp => kernels.LeastRisk(epsf.Values, estimator.Variance),
            _ => kernels.FromWidth(fwhm?.Smaller),
        };
        if (options.ChooseFitBox)
        {
            var size = Math.Min(StarSample.BoxFor(fwhm?.InPixels(options.Oversampling).Smaller ?? 0), largestFitBox);
            fitBox = new(size, size);
        }
    }

    private void RefitStars()
    {
        if (hooks.Model?.Invoke(epsf.Values) is { } model)
        {
            stars.Refit(model, fitBox);
        }
        else if (hooks.Fitter is { } fitter)
        {
            stars.Refit(fitter(epsf.Values), fitBox);
        }
        else
        {
            stars.Refit(epsf.Model(), fitBox);
        }
    }

    private void AverageLinkedViews() => stars.AverageLinkedViews(options.ConstrainFluxes, options.ConstrainCenters, skipFailed: IsPaper);

    private void ExcludeFailures()
    {
        if (!Array.Exists(stars.Fits, fit => fit.IsGood))
        {
            throw BadInput.Error("The ePSF fitting failed for all stars. " + Array.Find(stars.Fits, fit => !fit.IsExcluded).Status switch
            {
                FitStatus.BoxOutsideCutout => $"The fit box, {fitBox}, overhangs a cutout: use a smaller box, or larger cutouts centred on their stars.",
                FitStatus.NotConverged => "No fit converged: allow the fitter more iterations, and check that each cutout holds a star.",
                FitStatus.FullyMasked => "Too few pixels in a fit box are unmasked: check the weights.",
                _ => "Check that each cutout holds a star near its given centre, with the sky subtracted.",
            });
        }

        foreach (ref var fit in stars.Fits.AsSpan())
        {
            fit.IsExcluded |= passes.Count >= GracePasses && fit.Status != FitStatus.Good;
        }
    }
}
