namespace Epsf.Joint.Views;

/// <summary>Decides which views are used, and how much each weighs, from how well the ePSF fits them.</summary>
internal static class ViewWeights
{
    // A fit with a lower signal-to-noise ratio than this may have found only noise.
    private const double LeastSignal = 5;

    // With fewer unmasked pixels in its core than it has parameters, a view cannot be measured.
    private const int LeastCorePixels = 4;

    // A view is left out when its χ² is this many times what chance allows. Its weight is then only a ninth.
    private const double RejectedExcess = 3;

    // Among fewer views than this, there is no majority to say which is the odd one.
    private const int LeastViewsToReject = 3;

    /// <summary>
    /// The views with new weights and rejections. A view's weight is 1 / excess², where its excess χ² is taken against
    /// the noise model or the median view, whichever is more lenient. An earlier rejection counts only if it was final.
    /// </summary>
    public static View[] Reweighed(IReadOnlyList<View> views)
    {
        View[] result = [.. views.Select(view => view.IsDropped ? view : view with { Rejection = WhyNoStar(view) })];
        View[] stars = [.. result.Where(view => view.IsUsed)];
        if (stars.Length == 0)
        {
            return result;
        }

        var typicalExcess = Math.Max(stars.Median(view => view.Fit.Misfit.Excess), 1);
        var mayReject = stars.Length >= LeastViewsToReject;
        return Array.ConvertAll(result, view => view.IsUsed ? Weighed(view, typicalExcess, mayReject) : view);
    }

    /// <summary>Throws if no view is in use, and gives the commonest reason.</summary>
    public static void RequireStars(IReadOnlyList<View> views)
    {
        if (views.Any(view => view.IsUsed))
        {
            return;
        }

        var commonest = views.CountBy(view => view.Rejection).MaxBy(count => count.Value).Key;
        var reason = commonest switch
        {
            Rejection.Excluded => "They are excluded from the fit.",
            Rejection.Masked => "Too few of their pixels are unmasked: check the weights.",
            _ => "None stands out of the noise: check that each cutout holds a star near its given centre.",
        };
        throw BadInput.Error("The ePSF fitting failed for all stars. " + reason);
    }

    /// <summary>Why a view's fit does not measure a star, or None if it does.</summary>
    private static Rejection WhyNoStar(View view)
    {
        var fromCorner = view.Center + new Point(0.5, 0.5);
        if (!view.Cutout.Contains(fromCorner))
        {
            return Rejection.LeftCutout;
        }

        if (view.Fit.Misfit.CorePixels < LeastCorePixels && view.Cutout.HasMaskNear(view.Center))
        {
            return Rejection.Masked;
        }

        return view.Fit.Misfit.Signal > LeastSignal ? Rejection.None : Rejection.NoStar;
    }

    private static View Weighed(View view, double typicalExcess, bool mayReject)
    {
        var excess = Math.Max(view.Fit.Misfit.Excess / typicalExcess, 1);
        return view with
        {
            Weight = 1 / (excess * excess),
            Rejection = mayReject && excess > RejectedExcess ? view.Fit.Misfit.LikelyCause : Rejection.None,
        };
    }
}
