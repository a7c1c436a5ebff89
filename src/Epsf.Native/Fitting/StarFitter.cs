using Epsf.Interpolation;

namespace Epsf.Fitting;

/// <summary>Measures stars with a finished ePSF.</summary>
public static class StarFitter
{
    /// <summary>Fits each star's flux and centre, then gives linked views one place on the sky.</summary>
    /// <param name="epsf">The ePSF.</param>
    /// <param name="stars">The stars.</param>
    /// <param name="box">The pixels to fit around each star, or null for its whole cutout.</param>
    /// <param name="options">The fit's priors and bounds.</param>
    /// <param name="threads">The number of threads, or 0 for one per processor.</param>
    public static StarFit[] Fit(
        EpsfField epsf, IReadOnlyList<Star> stars, Shape? box, FitOptions options, int threads = 0)
    {
        using var team = new WorkerTeam(threads);
        return Fit(new StarSample(stars, options, team), sample => Refit(sample, epsf, box));
    }

    /// <summary>Fits each star with the ePSF for its place and flux.</summary>
    /// <remarks>If the shape depends on the flux, a first fit finds the flux and so the shape for a second.</remarks>
    internal static void Refit(StarSample sample, EpsfField epsf, Shape? box)
    {
        var rounds = epsf.DependsOnFlux ? 2 : 1;
        for (var round = 0; round < rounds; round++)
        {
            sample.Refit(star => sample.ShapeOf(star, epsf), box);
        }
    }

    internal static StarFit[] Fit(StarSample sample, Action<StarSample> refit)
    {
        refit(sample);
        sample.AverageLinkedViews(fluxes: false, centers: true, skipFailed: false);
        return sample.Fits;
    }
}
