using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>One star that was found.</summary>
/// <param name="Start">Where the search put it, before its last fit.</param>
/// <param name="Fit">Its flux and position, and what to beware of.</param>
/// <param name="Sharpness">
/// One minus its variance over the ePSF's. It is 0 for a star, negative for a galaxy, and positive for a cosmic ray.
/// </param>
/// <param name="Crowding">How much brighter it would be measured, in magnitudes, with its neighbours left in.</param>
public readonly record struct FoundStar(Point Start, Measurement Fit, double Sharpness, double Crowding);

/// <summary>The stars of an image, and its sky.</summary>
/// <param name="Stars">The stars, brightest first.</param>
/// <param name="Sky">The sky at each pixel, as it was measured with the stars subtracted.</param>
/// <param name="Fwhm">The ePSF's mean FWHM in the middle of the image, in pixels.</param>
public sealed record FindResult(IReadOnlyList<FoundStar> Stars, Grid Sky, double Fwhm);

/// <summary>Finds and measures all the stars of an image with a finished ePSF.</summary>
public static class StarFinder
{
    /// <summary>Detects stars with the ePSF as a matched filter, fits and subtracts them, and repeats.</summary>
    /// <param name="epsf">The ePSF.</param>
    /// <param name="image">The image, with or without its sky.</param>
    /// <param name="options">The settings, or null for the defaults.</param>
    public static FindResult Find(EpsfField epsf, SkyImage image, FindOptions? options = null) =>
        Find(epsf, image, options ?? new FindOptions(), poll: null);

    internal static FindResult Find(EpsfField epsf, SkyImage image, FindOptions options, Action? poll)
    {
        using var team = new WorkerTeam(options.Threads, poll);
        var crowd = Search.Run(image.Shape, [new FieldImage(image, epsf, FieldMap.Identity)], options, team);
        var exposure = crowd.Exposures[0];
        var sky = exposure.Sky.Levels;
        Source[] sources = [.. crowd.Sources.OrderByDescending(source => source.Flux)];

        // The last fit has each star's exact ePSF, and gives the errors and the flags.
        Target[] targets = [.. sources.Select(source => new Target(source.Place)
        {
            KnownFlux = source.Flux,
            PositionSigma = Search.LoosePriorInWidths * crowd.Width,
        })];
        var fit = Photometer.Fit(epsf, exposure.WithoutSky(), targets, new PhotometryOptions(), team);
        var crowding = Crowding.Measure(exposure, sources, team);
        var stars = new FoundStar[sources.Length];
        for (var i = 0; i < stars.Length; i++)
        {
            var measurement = Completed(fit.Stars[i], sources[i], image, sky);
            stars[i] = new(sources[i].Place, measurement, sources[i].Shape.Sharpness, crowding[i]);
        }

        // A star far outside the image has no pixels of its own to be fitted to.
        return new(Array.FindAll(stars, star => double.IsFinite(star.Fit.Flux)), sky, fit.Fwhm);
    }

    private static Measurement Completed(Measurement fit, Source source, SkyImage image, Grid sky)
    {
        var y = Math.Clamp((int)Math.Round(source.Place.Y), 0, image.Shape.Y - 1);
        var x = Math.Clamp((int)Math.Round(source.Place.X), 0, image.Shape.X - 1);
        fit.Sky = sky[y, x];
        fit.Cautions |= source.Shape.IsExtended ? Cautions.Extended : Cautions.None;
        fit.Cautions |= source.Shape.IsSharp ? Cautions.CosmicRay : Cautions.None;
        return fit;
    }
}
