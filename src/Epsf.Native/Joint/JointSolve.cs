using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Joint.Basis;
using Epsf.Joint.Detail;
using Epsf.Joint.Equations;
using Epsf.Joint.Terms;
using Epsf.Joint.Views;

namespace Epsf.Joint;

/// <summary>
/// One regularised least-squares problem for the ePSF and all the stars, solved by Gauss-Newton with the stars
/// eliminated. The noise, the ties and the priors are estimated anew between its steps. docs/methods.md describes it.
/// </summary>
/// <remarks>
/// <para>Each folder below this one uses only those before it in this list.</para>
/// <list type="bullet">
/// <item>Basis: the ePSF as a spline, its modes, their priors and the gauge.</item>
/// <item>Views: each view's fit, weight and tie, and the noise. Only <see cref="ViewSet"/> changes them.</item>
/// <item>Equations: the step for the ePSF, and the Schur complement behind it.</item>
/// <item>Terms: how the ePSF varies, and the distortion.</item>
/// <item>Detail: the rings, spikes and edges that are too fine for the modes.</item>
/// </list>
/// </remarks>
internal sealed class JointSolve
{
    // The most Gauss-Newton steps in a view's fit: from the first guess, and after each change of the ePSF.
    private const int FirstFitSteps = 8;
    private const int FitSteps = 4;

    // Dithers that spread the stars over pixel phase less than this say nothing of the pixels' response.
    private const double LeastDitherSpread = 0.05;

    // A first ePSF that misses the stars by more than this fraction of their peak is too unlike them to fit them with.
    private const double LargestFirstMisfit = 0.2;

    // A change in the detail with a larger χ² than this is well above the modes' own errors, so it calls for a step.
    private const double LeastChangeForStep = 1000;

    // Each such step lowers the noise that the misfit had raised, which shows fainter detail. This many are enough.
    private const int MostRefinements = 4;

    // In pixels. The usual knots of a wider ePSF miss little, since a detector's structure is faint in it.
    private const double SharpFwhm = 1.8;

    // Below this signal-to-noise ratio of all the stars together, noise hides what the usual knots miss.
    private const double SignalForFineCore = 10_000;

    private readonly FirstGuess guess;
    private readonly bool isDithered;
    private readonly SplineAxes axes;
    private readonly EpsfComponents epsf;
    private readonly EpsfStep epsfStep;
    private readonly ViewSet views;
    private readonly VariationTerms terms;
    private readonly Schedule schedule;
    private readonly History history;
    private readonly JointSummary summary;
    private readonly IReadOnlyList<int> folds;
    private readonly WorkerTeam team;
    private readonly Func<JointSolve> withFineCore;

    /// <param name="stars">The stars as they were given.</param>
    /// <param name="sample">The same stars, checked and linked.</param>
    /// <param name="gridShape">The shape of the table to return.</param>
    /// <param name="options">The settings.</param>
    /// <param name="start">A table of the ePSF to start from, or null to start from a Gaussian.</param>
    /// <param name="team">The threads.</param>
    /// <param name="hasFineCore">Whether to use denser knots and more modes than usual.</param>
    public JointSolve(
        IReadOnlyList<Star> stars,
        StarSample sample,
        Shape gridShape,
        JointOptions options,
        Grid? start,
        WorkerTeam team,
        bool hasFineCore = false)
    {
        guess = new FirstGuess(stars, team);
        axes = new SplineAxes(guess.FinestFwhm, sample.LargestCutout, hasFineCore);
        var table = new JointTable(axes, gridShape, options);
        var linkage = new Linkage(stars.Count, sample.Links, options.ConstrainFluxes, options.ConstrainCenters);
        isDithered = options.ConstrainFluxes
            && PixelPhases.DitherSpread(sample.Fits, sample.Links) > LeastDitherSpread;

        epsfStep = new EpsfStep(axes, guess.Epsf, linkage.FrameSlots, isDithered, guess.IsCompact, team);
        epsf = new EpsfComponents(axes, start is null
            ? epsfStep.MeanSolver.Modes.MainGaussian.Clone()
            : axes.CoefficientsOf(start, options.Oversampling));
        views = new ViewSet(guess.Views, linkage, axes, guess.FinestFwhm, axes.Peak(epsf.Typical), team);
        terms = new VariationTerms(views, epsf, options.Variation, team);
        schedule = new Schedule(options.MaxIterations);
        history = new History(sample.Fits, table, options);
        summary = new JointSummary(guess, table, sample.Links, team);
        folds = options.Folds;
        this.team = team;
        withFineCore = () => new JointSolve(stars, sample, gridShape, options, start, team, hasFineCore: true);
    }

    /// <summary>Runs the solve, which can be done only once.</summary>
    public JointResult Run(Action<BuildPass>? progress)
    {
        FitViewsToFirstEpsf();
        while (!schedule.IsFinished)
        {
            SolveModes();
            RefitViews();
            var pass = history.Add(epsf, views, isRefinement: false);
            progress?.Invoke(pass);
            schedule.Record(starsHaveSettled: pass.Settling.Converged);
            if (schedule.MayAddTerms && terms.AddThoseThatHelp(epsfStep.MeanSolver.Modes.ShapeChanges))
            {
                schedule.Restart();
            }
        }

        var detailStep = new DetailStep(axes.Refined(guess.FinestFwhm), views, team);
        if (detailStep.Solve(views.Linkage.Stars, epsf) > LeastChangeForStep)
        {
            if (NeedsFineCore())
            {
                return RunWithFineCore(progress);
            }

            Refine(detailStep, progress);
        }

        EpsfComponents[] withoutFolds = [.. folds.Distinct().Order().Select(fold => SolveWithout(fold, detailStep))];
        return summary.Finish(epsf, withoutFolds, epsfStep.MeanSolver, views, terms, history);
    }

    private void SolveModes()
    {
        var (peak, meanSky) = epsfStep.Solve(views, epsf);
        views.SetEpsfPeak(peak);
        views.SetMeanSky(meanSky);
    }

    private void RefitViews()
    {
        views.Fit(epsf, FitSteps);
        terms.RefitFactors();
        views.UpdateNoiseAndWeights(epsf);
        terms.RefitDistortion();
        views.UpdateTies();
    }

    /// <summary>
    /// What the knots cannot follow in the core, they imitate with a pixel-phase error that the dithers do not show.
    /// Brighter stars press harder for that. The detail cannot undo it, so the solve must then start again.
    /// </summary>
    private bool NeedsFineCore() =>
        !axes.HasFineCore
        && !epsf.Varies
        && guess.FinestFwhm < SharpFwhm
        && Math.Sqrt(views.Sum(view => view.Influence)) > SignalForFineCore;

    /// <summary>A new solve, all of whose steps count as refinements of this one.</summary>
    private JointResult RunWithFineCore(Action<BuildPass>? progress)
    {
        var result = withFineCore().Run(pass => progress?.Invoke(AsRefinement(pass)));
        return result with { Passes = [.. history.Passes, .. result.Passes.Select(AsRefinement)] };

        static BuildPass AsRefinement(BuildPass pass) => pass with { IsRefinement = true };
    }

    /// <summary>Takes a step and renews the detail by turns, while the detail changes enough to matter.</summary>
    private void Refine(DetailStep detailStep, Action<BuildPass>? progress)
    {
        for (var refinement = 0; refinement < MostRefinements; refinement++)
        {
            // The modes gain little from another step, and those of an ePSF that varies would take long over it.
            if (!epsf.Varies)
            {
                SolveModes();
            }

            RefitViews();
            var pass = history.Add(epsf, views, isRefinement: true);
            progress?.Invoke(pass);
            if (detailStep.Solve(views.Linkage.Stars, epsf) < LeastChangeForStep)
            {
                break;
            }
        }

        if (!isDithered && guess.FinestFwhm < Ripples.WidestFwhm)
        {
            detailStep.RemoveRipples(epsf);
            RefitViews();
            history.RenewFits(views);
        }
    }

    private EpsfComponents SolveWithout(int fold, DetailStep detailStep)
    {
        int[][] stars = [.. views.Linkage.Stars.Where(star => folds[star[0]] != fold)];
        var withoutFold = epsfStep.SolveFrom(stars, views, epsf);
        if (withoutFold.Detail is not null)
        {
            detailStep.Solve(stars, withoutFold);
        }

        return withoutFold;
    }

    private void FitViewsToFirstEpsf()
    {
        // The first ePSF may be a poor likeness, and that must count as noise before it can make outliers.
        views.Fit(epsf, mostSteps: 0);
        views.EstimateNoise(isFirst: true);
        if (guess.Stack is { } stack && views.Noise.StarScatter > LargestFirstMisfit)
        {
            // No fit of a Gaussian to a doughnut, say, would stay on it.
            epsf.Typical = axes.CoefficientsOf(stack, FirstGuess.StackOversampling);
            views.SetEpsfPeak(axes.Peak(epsf.Typical));
        }

        views.Fit(epsf, FirstFitSteps);
        views.UpdateNoiseAndWeights(epsf, isFirst: true);
        views.UpdateTies();
    }
}
