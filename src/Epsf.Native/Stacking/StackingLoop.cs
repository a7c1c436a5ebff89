using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Smoothing;

namespace Epsf.Stacking;

/// <summary>
/// Anderson and King's iteration between measuring the ePSF and measuring the stars. A pass updates the ePSF a few
/// times, and then refits the stars. The numbered steps are those of Godden and Blundell's section 2.2.
/// </summary>
internal sealed class StackingLoop
{
    private readonly StarSample stars;
    private readonly BuildOptions options;
    private readonly BuildHooks hooks;
    private readonly EpsfGrid epsf;
    private readonly StackingSchedule schedule;
    private readonly GridpointEstimator estimator;
    private readonly EpsfSmoother smoother;
    private readonly StarRefitter refitter;
    private readonly StoppingRule stopping;
    private BuildConcerns concerns;

    /// <param name="stars">The stars, whose fits the loop improves.</param>
    /// <param name="start">The first ePSF, or zeros. The loop changes it in place.</param>
    /// <param name="options">The settings.</param>
    /// <param name="hooks">The caller's own code.</param>
    /// <param name="team">The threads.</param>
    public StackingLoop(StarSample stars, Grid start, BuildOptions options, BuildHooks hooks, WorkerTeam team)
    {
        this.stars = stars;
        this.options = options;
        this.hooks = hooks;
        epsf = new EpsfGrid(start, options, hooks, team.Poll);
        schedule = new StackingSchedule(options, startsFromZero: Simd.MaxMagnitude(start.Values) == 0);
        estimator = new GridpointEstimator(
            stars,
            start.Shape,
            options.Oversampling,
            options.Estimation,
            isWeighted: options.IsPaper,
            overlaps: !options.IsPaper,
            team)
        {
            Clip = hooks.Clip is null ? options.Clip : null,
            ExternalClip = hooks.Clip,
        };
        smoother = new EpsfSmoother(start.Shape, options);
        refitter = new StarRefitter(stars, options, hooks);
        stopping = new StoppingRule(stars.Fits, options.CenterAccuracy, options.ConvergedFraction);
    }

    public BuildResult Run()
    {
        StarChecks.RequireMostFluxesPositive(stars.Fits);
        concerns = ConcernChecks.BeforeBuild(stars, options);
        try
        {
            Iterate();
            return Finish();
        }
        catch (ArgumentException error) when (BadInput.Caused(error) && concerns.HasFlag(BuildConcerns.UnequalFrames))
        {
            throw BadInput.Error(
                $"{error.Message} The likely cause is that linked stars are brighter in some frames than in others: "
                + "do not constrain their fluxes.",
                error);
        }
    }

    private void Iterate()
    {
        if (options.IsPaper)
        {
            refitter.AverageLinkedViews();
        }

        while (!schedule.IsFinished)
        {
            for (var update = 0; update < schedule.UpdatesInPass; update++)
            {
                epsf.AddResiduals(estimator);                // Steps 3 to 5: residual samples, then gridpoints.
                ChooseKernelAndFitBox();
                smoother.Apply(epsf.Values, schedule.Stage); // Step 6.
                RecenterAndNormalize();                      // Step 7.
            }

            refitter.Refit(epsf);                            // Step 9.
            var phasesAreClean = TestPixelPhases();          // It needs each view's own fit, which step 10 replaces.
            refitter.AverageLinkedViews();                   // Step 10.
            refitter.ExcludeFailures(schedule.Passes.Count);
            RecordPass(phasesAreClean);
        }
    }

    private void ChooseKernelAndFitBox()
    {
        var fwhm = Fwhm.Measure(epsf.Values);
        var needsFwhm = options.ChooseFitBox || options.KernelChoice == KernelChoice.FromWidth;
        if (fwhm is null && needsFwhm)
        {
            concerns |= BuildConcerns.UnknownWidth;
        }

        smoother.ChooseKernel(epsf.Values, estimator, fwhm, schedule.Stage);
        refitter.ChooseFitBox(fwhm);
    }

    private void RecenterAndNormalize()
    {
        var shift = epsf.Recenter();
        var scale = epsf.Normalize();
        if (options.IsPaper)
        {
            stars.Follow(shift, scale);
        }
    }

    /// <summary>Whether no significant pixel-phase error is left, or null if the build does not stop on that.</summary>
    private bool? TestPixelPhases()
    {
        if (!options.StopOnPixelPhase)
        {
            return null;
        }

        return !new PhaseErrors(stars.Fits, stars.Links, truth: null, cells: null).AreSignificant();
    }

    private void RecordPass(bool? phasesAreClean)
    {
        var settling = stopping.Measure();
        settling = settling with { Converged = phasesAreClean ?? settling.Converged };
        var pass = new BuildPass(epsf.Values.Clone(), schedule.Stage == StackingStage.Refinement, settling);
        schedule.Record(pass);
        hooks.Progress?.Invoke(pass);
    }

    private BuildResult Finish()
    {
        if (options.SmoothWings && WingSmoothing.Apply(epsf.Values, options.Oversampling))
        {
            epsf.Normalize();
        }

        concerns |= ConcernChecks.AfterBuild(stars.Fits, epsf.Values, options);
        var asymmetry = Recentering.Asymmetry(epsf.Values, options.Oversampling);
        return new BuildResult(
            epsf.Values, stars.Fits, schedule.Passes, smoother.Kernel, refitter.FitBox, asymmetry, concerns);
    }
}
