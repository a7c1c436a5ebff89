using Epsf.Building;
using Epsf.Fitting;
using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Stacking;

namespace Epsf.Joint;

/// <summary>The record of the solve in the caller's terms: each step's table, and the stars after the last.</summary>
internal sealed class History
{
    // A move of this fraction of a star's error adds only 2% to its variance, so the star counts as settled.
    private const double SettledInErrors = 0.15;

    private readonly JointTable table;
    private readonly StarFit[] given;
    private readonly StarFit[] fits;
    private readonly StoppingRule stoppingRule;
    private readonly List<BuildPass> passes = [];

    public History(StarFit[] given, JointTable table, JointOptions options)
    {
        this.table = table;
        this.given = given;
        fits = [.. given];
        stoppingRule = new StoppingRule(fits, options.CenterAccuracy, options.ConvergedFraction, SettledInErrors);
    }

    public IReadOnlyList<BuildPass> Passes => passes;

    /// <summary>Each view as a fitted star, on the solve's own flux scale.</summary>
    public IReadOnlyList<StarFit> Fits => fits;

    /// <summary>Records a step, and measures how far the stars moved in it.</summary>
    public BuildPass Add(EpsfComponents epsf, ViewSet views, bool isRefinement)
    {
        RenewFits(views);
        var whole = epsf.Merged();
        var values = table.On(whole.Axes).Values(whole.Typical, FluxScale(whole));
        passes.Add(new BuildPass(values, isRefinement, stoppingRule.Measure()));
        return passes[^1];
    }

    /// <summary>Takes up the views' fits as they now are.</summary>
    public void RenewFits(ViewSet views)
    {
        for (var i = 0; i < fits.Length; i++)
        {
            fits[i] = ToFit(views[i], given[i], views.Sky);
        }
    }

    /// <summary>The factor that takes a merged ePSF from the solve's flux scale to the caller's.</summary>
    public double FluxScale(EpsfComponents whole) => table.On(whole.Axes).FluxScale(whole.Typical, fits, given);

    /// <summary>A view as a fitted star. One that could not be measured keeps what it was given.</summary>
    private static StarFit ToFit(View view, StarFit given, SkyPrior sky)
    {
        var status = view.Rejection switch
        {
            Rejection.None or Rejection.Excluded => FitStatus.Good,
            Rejection.Masked => FitStatus.FullyMasked,
            Rejection.LeftCutout => FitStatus.LeftCutout,
            _ => FitStatus.NotConverged,
        };
        if (!view.IsMeasured)
        {
            return given with { Status = status, IsExcluded = true };
        }

        // For unit flux, the covariance of the flux is that of its logarithm.
        var covariance = WithoutSky(sky.Covariance(view.Fit.Information));
        var misfit = view.Fit.Misfit;
        var ofUnitFlux = new StarFit
        {
            Flux = 1,
            Center = view.Tie.Best.Center,
            ChiSquare = misfit.Core.Value + misfit.Wings.Value,
            QFit = misfit.AbsoluteResidual,
            Covariance = covariance,
            InternalCovariance = covariance,
            Box = new PixelBox(0, 0, view.Cutout.Shape),
            Status = status,
            Evaluations = 1,
            IsExcluded = !view.IsUsed,
            Converged = true,
        };
        return ofUnitFlux.WithFluxTimes(view.Tie.Best.Flux);
    }

    private static Covariance WithoutSky(in Matrix4 covariance)
    {
        const int Size = ViewParameters.StarCount;
        Covariance block = default;
        for (var row = 0; row < Size; row++)
        {
            for (var column = 0; column < Size; column++)
            {
                block[row * Size + column] = covariance[row][column];
            }
        }

        return block;
    }
}
