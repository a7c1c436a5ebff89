using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Joint.Basis;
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

    private readonly FirstGuess guess;
    private readonly SplineAxes axes;
    private readonly EpsfComponents epsf;
    private readonly EpsfStep epsfStep;
    private readonly ViewSet views;
    private readonly VariationTerms terms;
    private readonly Schedule schedule;
    private readonly History history;
    private readonly JointSummary summary;
    private readonly IReadOnlyList<int> folds;

    /// <param name="stars">The stars as they were given.</param>
    /// <param name="sample">The same stars, checked and linked.</param>
    /// <param name="gridShape">The shape of the table to return.</param>
    /// <param name="options">The settings.</param>
    /// <param name="start">A table of the ePSF to start from, or null to start from a Gaussian.</param>
    /// <param name="team">The threads.</param>
    public JointSolve(
        IReadOnlyList<Star> stars,
        StarSample sample,
        Shape gridShape,
        JointOptions options,
        Grid? start,
        WorkerTeam team)
    {
        guess = new FirstGuess(stars, team);
        axes = new SplineAxes(guess.FinestFwhm, sample.LargestCutout);
        var table = new JointTable(axes, gridShape, options);
        var linkage = new Linkage(stars.Count, sample.Links, options.ConstrainFluxes, options.ConstrainCenters);
        var isDithered = options.ConstrainFluxes
            && PixelPhases.DitherSpread(sample.Fits, sample.Links) > LeastDitherSpread;

        epsfStep = new EpsfStep(axes, guess.Epsf, linkage.FrameSlots, isDithered, guess.IsCompact, team);
        epsf = new EpsfComponents(start is null
            ? epsfStep.MeanSolver.Modes.MainGaussian.Clone()
            : axes.CoefficientsOf(start, options.Oversampling));
        views = new ViewSet(guess.Views, linkage, axes, guess.FinestFwhm, axes.Peak(epsf.Typical), team);
        terms = new VariationTerms(views, epsf, options.Variation, team);
        schedule = new Schedule(options.MaxIterations);
        history = new History(sample.Fits, table, options);
        summary = new JointSummary(guess, table, sample.Links, team);
        folds = options.Folds;
    }

    /// <summary>Runs the solve, which can be done only once.</summary>
    public JointResult Run(Action<BuildPass>? progress)
    {
        FitViewsToFirstEpsf();
        while (!schedule.IsFinished)
        {
            var (peak, meanSky) = epsfStep.Solve(views, epsf);
            views.SetEpsfPeak(peak);
            views.SetMeanSky(meanSky);

            views.Fit(epsf, FitSteps);
            terms.RefitFactors();
            views.UpdateNoiseAndWeights(epsf);
            terms.RefitDistortion();
            views.UpdateTies();

            var pass = history.Add(epsf, views);
            progress?.Invoke(pass);
            schedule.Record(starsHaveSettled: pass.Settling.Converged);
            if (schedule.MayAddTerms && terms.AddThoseThatHelp(epsfStep.MeanSolver.Modes.ShapeChanges))
            {
                schedule.Restart();
            }
        }

        EpsfComponents[] withoutFolds = [.. folds.Distinct().Order().Select(SolveWithout)];
        return summary.Finish(epsf, withoutFolds, epsfStep.MeanSolver, views, terms, history);
    }

    private EpsfComponents SolveWithout(int fold) =>
        epsfStep.SolveFrom([.. views.Linkage.Stars.Where(star => folds[star[0]] != fold)], views, epsf);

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
