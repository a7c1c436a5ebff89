using Epsf.Diagnostics;
using Epsf.Finding;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>Measures a list of stars in one image. The sky and the seeing are found beneath them.</summary>
/// <remarks>
/// Each position has a Gaussian prior about its expected place. A bright star is then free, and a faint one is in
/// effect forced, with no switch between them. Each flux has a wide prior too, which keeps a faint neighbour from
/// taking up noise. In the last step, each star is measured without the prior on its own flux.
/// </remarks>
internal static class ListFitter
{
    // A source that is not in the list must be this many times more significant than those of a search. There is
    // only one image to judge it by.
    private const double StrangerFactor = 1.5;

    public static ListResult Fit(FieldImage image, ListedStar[] listed, ListOptions options, WorkerTeam team)
    {
        options.Photometry.Check();
        var crowd = new Crowd(image.Image.Shape, [image], team);
        var exposure = crowd.Exposures[0];
        var sources = ListPriors.SourcesOf(listed, exposure, Boxes(exposure, options), options.RelativeFluxSigma);
        crowd.Start(sources);

        // The first sky has the crowd's light in it, which would make the stars' scale too low.
        exposure.Sky.Update(exposure.Residuals, exposure.Weights, isFirst: true, team);
        var bright = BrightStars.Fit(exposure, sources, matchesSeeing: false, team);
        exposure.Scale = bright.Scale() ?? 1;
        ListPriors.Correct(sources, new PlaceCorrection(bright, exposure.Shape), crowd.Width);
        crowd.Subtract();
        crowd.WeighForFitting();

        var correction = new PlaceCorrection(crowd.Calibrate()[0], exposure.Shape);
        ListPriors.Correct(sources, correction, crowd.Width);
        var settling = new Settling(crowd);
        settling.Run();
        crowd.WeighForDetection();
        Strangers.Add(crowd, StrangerFactor * options.Threshold, team);
        exposure.WeighByNoise(isForDetection: false, team);

        if (options.Photometry.Box is { } box)
        {
            exposure.UseBox(box);
        }

        var hasMoved = ListPriors.Tighten(crowd, settling.PlaceSigmas, correction.Scatter);
        settling.Run();
        ExactShapes.Subtract(exposure, crowd.Sources, team);

        var fwhm = MeanFwhm(exposure);
        Point[] starts = [.. crowd.Sources.Select(source => source.Prior!.Place)];
        var stars = new LastStep(crowd, Boxes(exposure, options), options.Photometry, fwhm, team).Take();
        foreach (var star in hasMoved)
        {
            stars[star].Cautions |= Cautions.Moved;
        }

        return new(stars, starts, [.. crowd.Sources.Select(exposure.AsSubtracted)], exposure, fwhm);
    }

    private static double MeanFwhm(Exposure exposure)
    {
        var fwhm = Fwhm.Mean(exposure.Shapes.Exact.At(exposure.Image.Middle));
        return double.IsNaN(fwhm) ? throw BadInput.Error("The ePSF has no positive peak near its centre.") : fwhm;
    }

    /// <summary>The boxes in which a fit is judged are those of <see cref="Photometer"/>.</summary>
    private static BoxChooser Boxes(Exposure exposure, ListOptions options)
    {
        var side = StarSample.BoxFor(Fwhm.Mean(exposure.Given.Epsf.At(exposure.Image.Middle)));
        return new(exposure.Image, options.Photometry.Box ?? new Shape(side, side), exposure.Reach);
    }
}
