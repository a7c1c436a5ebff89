using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Variation;

namespace Epsf.Photometry;

/// <summary>Measures the stars of a whole image with a finished ePSF.</summary>
public static class Photometer
{
    /// <summary>Fits each star's flux and position by least squares. A star that cannot be fitted is flagged.</summary>
    /// <param name="epsf">The ePSF.</param>
    /// <param name="image">The image.</param>
    /// <param name="targets">The stars.</param>
    /// <param name="options">The settings, or null for the defaults.</param>
    public static PhotometryResult Fit(
        EpsfField epsf,
        SkyImage image,
        IReadOnlyList<Target> targets,
        PhotometryOptions? options = null)
    {
        return Fit(epsf, image, [.. targets], options ?? new PhotometryOptions(), poll: null);
    }

    internal static PhotometryResult Fit(
        EpsfField epsf,
        SkyImage image,
        Target[] targets,
        PhotometryOptions options,
        Action? poll)
    {
        using var team = new WorkerTeam(options.Threads, poll);
        return Fit(epsf, image, targets, options, team);
    }

    internal static PhotometryResult Fit(
        EpsfField epsf,
        SkyImage image,
        Target[] targets,
        PhotometryOptions options,
        WorkerTeam team)
    {
        image.Check();
        options.Check();
        var fwhm = Fwhm.Mean(epsf.At(image.Middle));
        if (double.IsNaN(fwhm))
        {
            throw BadInput.Error("The ePSF has no positive peak near its centre.");
        }

        var usualSide = StarSample.BoxFor(fwhm);
        var box = options.Box ?? new Shape(usualSide, usualSide);
        var scene = new Scene(epsf, image, targets, box, options, team) { Fwhm = fwhm };
        var stars = SceneFitter.Fit(scene, team);
        if (options.MatchSeeing)
        {
            scene = scene with { Epsf = SeeingFitter.Match(scene, stars, fwhm, team) };
            stars = SceneFitter.Fit(scene, team);
            fwhm = Fwhm.Mean(scene.Epsf.At(image.Middle));
        }

        return new PhotometryResult(stars, fwhm, scene.Epsf, FrameModeAmplitudes(scene.Epsf));
    }

    internal static IReadOnlyList<double> FrameModeAmplitudes(EpsfField epsf)
    {
        var unblurred = epsf is BlurredEpsf blurred ? blurred.Original : epsf;
        return unblurred is VaryingEpsf varying ? varying.Amplitudes : [];
    }
}
