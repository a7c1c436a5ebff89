namespace Epsf.Joint.Views;

/// <summary>The Gaussian prior of the sky that is left in each cutout.</summary>
/// <param name="Mean">The sky in a typical cutout.</param>
/// <param name="Scatter">The σ of the skies about that. It is zero unless they clearly differ.</param>
internal readonly record struct SkyPrior(double Mean, double Scatter)
{
    // The precision of a weak pull toward no step in log flux, x and y. It keeps a view with no signal solvable.
    private const double Damping = 1e-2;

    // The median of fewer skies than this is too close to each of them to measure their scatter about.
    private const int LeastViewsForMedian = 8;

    private static Matrix4 DampingMatrix => new ViewParameters(Damping, Damping, Damping, sky: 0).Diagonal;

    /// <summary>A prior as wide as a typical star's peak, so that at first each view keeps its own sky.</summary>
    public static SkyPrior First(IReadOnlyList<View> views, double epsfPeak)
    {
        View[] used = [.. views.Where(view => view.IsUsed)];
        return new(used.Median(view => view.Fit.Parameters.Sky), epsfPeak * used.Median(view => view.Flux));
    }

    /// <summary>The covariance of a view's own fit under this prior, given the JᵀWJ of its pixels.</summary>
    public Matrix4 Covariance(in Matrix4 information)
    {
        // In units of the scatter the sky's prior has a precision of 1, even if the scatter is zero.
        var units = ViewParameters.Ones.WithSky(Scatter).Diagonal;
        var precision = units * information * units + DampingMatrix + ViewParameters.OnlySky(1).Diagonal;
        return units * precision.Inverse * units;
    }

    /// <summary>This prior, with the scatter that the skies of the views in use show beyond their errors.</summary>
    public SkyPrior WithScatterOf(IReadOnlyList<View> views)
    {
        var skies = views
            .Where(view => view.IsUsed)
            .Select(view => SkyWithoutPrior(view.Fit))
            .Where(sky => double.IsFinite(sky.Value + sky.Variance))
            .ToArray();
        var center = skies.Length >= LeastViewsForMedian ? skies.Median(sky => sky.Value) : Mean;
        var deviations = Array.ConvertAll(skies, sky => new Deviation(Math.Pow(sky.Value - center, 2), sky.Variance));
        return this with { Scatter = ExcessScatter.Of(deviations) };
    }

    /// <summary>The sky that a view's pixels alone give: one Gauss-Newton step from its fit, with no prior.</summary>
    private static (double Value, double Variance) SkyWithoutPrior(ViewFit fit)
    {
        var covariance = (fit.Information + DampingMatrix).Inverse;
        var withSky = ViewParameters.RowOf(covariance, ViewParameters.SkyIndex);
        return (fit.Parameters.Sky + withSky.Dot(fit.Gradient), withSky.Sky);
    }
}
