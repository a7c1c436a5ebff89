using Epsf.Photometry;

namespace Epsf.Abi.Calls;

/// <summary>Measures the stars of a whole image. The other side is _native/photometry.py.</summary>
internal static class PhotometryCalls
{
    public static void Measure(Call call, SkyImage image, Target[] targets)
    {
        var options = ReadOptions(call.Given.Part("options"));
        var result = Photometer.Fit(call.Given.Model("model"), image, targets, options, call.Caller.Poll);
        var report = call.Report;
        if (call.Given.Flag("wants_model"))
        {
            report.Send("handle", Models.Add(result.Epsf));
            return;
        }

        report.Send("fwhm", result.Fwhm);
        report.Send("amplitudes", result.Amplitudes);
        SendStars(report.Part("stars"), result.Stars);
    }

    public static PhotometryOptions ReadOptions(Settings given) => new()
    {
        Box = given.OptionalShape("fit_box"),
        Simultaneous = given.Flag("simultaneous"),
        SkyAnnulus = given.OptionalPart("sky_annulus") is { } ring
            ? (ring.Number("inner"), ring.Number("outer"))
            : null,
        MatchSeeing = given.Flag("match_seeing"),
        Threads = given.Integer("threads"),
    };

    public static void SendStars(Report report, IReadOnlyList<Measurement> stars)
    {
        report.Send("flux", stars.Select(star => star.Flux));
        report.Send("position", stars.Select(star => star.Position));
        report.Send("flux_error", stars.Select(star => star.FluxError));
        report.Send("position_error", stars.Select(star => star.PositionError));
        report.Send("first_flux", stars.Select(star => star.FirstFlux));
        report.Send("sky", stars.Select(star => star.Sky));
        report.Send("qfit", stars.Select(star => star.QFit));
        report.Send("cfit", stars.Select(star => star.CFit));
        report.Send("reduced_chi_square", stars.Select(star => star.ReducedChiSquare));
        report.Send("pixels", stars.Select(star => star.Pixels));
        report.Send("group", stars.Select(star => star.Group));
        report.Send("group_size", stars.Select(star => star.GroupSize));
        report.Send("cautions", stars.Select(star => (int)star.Cautions));
    }
}
