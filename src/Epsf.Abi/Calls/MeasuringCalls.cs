using Epsf.Finding;
using Epsf.Measuring;
using Epsf.Photometry;

namespace Epsf.Abi.Calls;

/// <summary>Measures a list of stars in an image. The other side is _native/measuring.py.</summary>
internal static class MeasuringCalls
{
    public static void FitList(Call call, SkyImage image, ListedStar[] stars)
    {
        var given = call.Given.Part("list");
        var options = new ListOptions(
            PhotometryCalls.ReadOptions(given.Part("photometry")),
            given.Number("threshold"),
            given.Number("relative_flux_sigma"));
        using var team = new WorkerTeam(options.Photometry.Threads, call.Caller.Poll);
        var fieldImage = FindingCalls.ReadImage(call.Given.Part("conditions"), image, FieldMap.Identity);
        var fit = ListFitter.Fit(fieldImage, stars, options, team);

        var report = call.Report;
        PhotometryCalls.SendStars(report.Part("stars"), fit.Stars);
        report.Send("starts", fit.Starts);
        report.Send("sky", given.Flag("sends_sky") ? fit.Exposure.Sky.Levels : null);
        if (given.OptionalPart("apertures") is { } apertures)
        {
            SendSums(report.Part("sums"), fit, apertures, team);
        }

        var epsf = fit.Exposure.Shapes.Exact;
        report.Send("fwhm", fit.Fwhm);
        report.Send("amplitudes", Photometer.FrameModeAmplitudes(epsf));
        report.Send("handle", Models.Add(epsf));
    }

    private static void SendSums(Report report, ListResult fit, Settings apertures, WorkerTeam team)
    {
        var plainRadii = apertures.Numbers("plain_radii");
        if (plainRadii.Length is 0 or > Apertures.MostRadii)
        {
            throw apertures.Error("plain_radii", $"must have from 1 to {Apertures.MostRadii} numbers");
        }

        var sums = new ListSums(fit, apertures.Number("radius"), plainRadii, team);
        report.SendRows("fluxes", sums.Fluxes);
        report.SendRows("plain", sums.Plain);
        report.Send("exact", sums.Exact);
        report.Send("exact_errors", sums.ExactErrors);
        report.Send("skies", sums.Skies);

        var wide = WideApertures.Measure(fit);
        report.Send("wide_radius", WideApertures.RadiusOf(fit));
        report.Send("wide_stars", wide.Select(ratio => ratio.Star));
        report.Send("wide_ratios", wide.Select(ratio => ratio.Ratio));
        report.Send("wide_errors", wide.Select(ratio => ratio.Error));
    }
}
