using Epsf.Building;
using Epsf.Fitting;

namespace Epsf.Stacking;

/// <summary>The steps of the stacking loop that measure the stars with the latest ePSF.</summary>
internal sealed class StarRefitter(StarSample stars, BuildOptions options, BuildHooks hooks)
{
    // An early ePSF is poor, so a failed fit excludes its star only after this many passes.
    private const int PassesBeforeExclusion = 3;

    // The largest odd side that fits in every cutout.
    private readonly int largestFitBox = (stars.Cutouts.Min(cutout => cutout.Shape.Shorter) - 1) | 1;

    /// <summary>The pixels that are fitted around each star, or null for its whole cutout.</summary>
    public Shape? FitBox { get; private set; } = options.FitBox;

    /// <summary>Sizes the fit box by the ePSF's width, if the options ask for that.</summary>
    /// <param name="fwhm">The widths in grid steps. Without them the box has its smallest size.</param>
    public void ChooseFitBox(Point? fwhm)
    {
        if (options.ChooseFitBox)
        {
            var narrowest = fwhm?.InPixels(options.Oversampling).Smaller ?? 0;
            var side = Math.Min(StarSample.BoxFor(narrowest), largestFitBox);
            FitBox = new Shape(side, side);
        }
    }

    /// <summary>Fits each star's flux and centre, with the caller's own model or fitter if there is one.</summary>
    public void Refit(EpsfGrid epsf)
    {
        if (hooks.Model?.Invoke(epsf.Values) is { } model)
        {
            stars.Refit(model, FitBox);
        }
        else if (hooks.Fitter is { } makeFitter)
        {
            stars.Refit(makeFitter(epsf.Values), FitBox);
        }
        else
        {
            stars.Refit(epsf.Model(), FitBox);
        }
    }

    public void AverageLinkedViews() =>
        stars.AverageLinkedViews(options.ConstrainFluxes, options.ConstrainCenters, skipFailed: options.IsPaper);

    /// <summary>Excludes the stars whose fits still fail, for the rest of the build. Throws if all failed.</summary>
    public void ExcludeFailures(int passesDone)
    {
        if (!Array.Exists(stars.Fits, fit => fit.IsGood))
        {
            var status = Array.Find(stars.Fits, fit => !fit.IsExcluded).Status;
            throw BadInput.Error($"The ePSF fitting failed for all stars. {AdviceFor(status)}");
        }

        if (passesDone < PassesBeforeExclusion)
        {
            return;
        }

        foreach (ref var fit in stars.Fits.AsSpan())
        {
            fit.IsExcluded |= fit.Status != FitStatus.Good;
        }
    }

    private string AdviceFor(FitStatus status) => status switch
    {
        FitStatus.BoxOutsideCutout =>
            $"The fit box, {FitBox}, overhangs a cutout: use a smaller box, or larger cutouts centred on their stars.",
        FitStatus.NotConverged =>
            "No fit converged: allow the fitter more iterations, and check that each cutout holds a star.",
        FitStatus.FullyMasked => "Too few pixels in a fit box are unmasked: check the weights.",
        _ => "Check that each cutout holds a star near its given centre, with the sky subtracted.",
    };
}
