using Epsf.Comparing;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Abi.Calls;

/// <summary>Judges ePSFs on stars. The other side is _native/diagnostics.py.</summary>
internal static class DiagnosticCalls
{
    // The rows of PhaseErrors.Residuals, and its maps, are in this order.
    private static readonly string[] Quantities = ["flux", "x", "y"];

    public static void Folds(Call call)
    {
        var stars = call.Given.Integer("stars");
        if (stars > StarSample.MostStars)
        {
            throw BadInput.Error($"There can be at most {StarSample.MostStars} stars, not {stars}.");
        }

        call.Report.Send("folds", Comparing.Folds.Assign(stars));
    }

    public static void Validate(Call call, CallersStars given, StarFit[]? truth)
    {
        var settings = call.Given;
        using var team = new WorkerTeam(settings.Integer("threads"), call.Caller.Poll);
        var sample = new StarSample(given.Stars, FitOptions.Plain, team);
        var models = settings.ModelList("models", sample.Count);
        var validation = new Validation(
            sample, models, settings.OptionalShape("fit_box"), truth, settings.OptionalInteger("cells"));
        given.WriteFits(sample.Fits);

        var report = call.Report;
        report.Send("fwhm", validation.Fwhm);
        report.Send("dither_spread", validation.DitherSpread);
        report.Send("significance", PhaseErrors.Significance);
        report.Send("residual_map", validation.ResidualMap());
        SendErrors(report.Part("fit"), validation.Fitted, sample.Fits);
        SendErrors(report.Part("aperture"), validation.Summed, validation.Apertures);
        if (settings.OptionalShape("oversampling") is { } oversampling)
        {
            EpsfModel.CheckOversampling(oversampling);
            report.Send("samples_per_gridsection", PixelPhases.PerGridsection(sample.Fits, oversampling));
        }
    }

    public static void Compare(Call call, CallersStars given, StarFit[]? truth)
    {
        using var team = new WorkerTeam(call.Given.Integer("threads"), call.Caller.Poll);
        Entry[] entries = [.. call.Given.Parts("entries").Select(entry => ReadEntry(entry, given.Stars.Length))];
        var comparison = new Comparison(given.Stars, entries, truth, team);
        call.Report.Send("text", comparison.ToString());
        call.Report.SendEach("scores", comparison.Scores, SendScore);
    }

    private static Entry ReadEntry(Settings given, int views) =>
        new(given.Text("name"), given.Model("epsf"), given.ModelList("held_out", views), given.Number("seconds"));

    private static void SendErrors(Report report, PhaseErrors errors, StarFit[] measured)
    {
        report.Send("fluxes", measured.Select(fit => fit.Flux));
        report.Send("centers", measured.Select(fit => fit.Center));
        report.Send("phases", errors.Phases);
        report.Send("uniformity", errors.Uniformity);
        foreach (var (row, quantity) in Quantities.Index())
        {
            report.Send($"{quantity}_residuals", errors.Residuals.Row(row).ToArray());
            if (errors.Maps[row] is { } map)
            {
                var part = report.Part($"{quantity}_map");
                part.Send("values", map.Medians);
                part.Send("amplitude", map.Amplitude);
                part.Send("noise_amplitude", map.NoiseAmplitude());
                part.Send("p_value", map.PValue());
            }
        }
    }

    private static void SendScore(Report report, Score score)
    {
        var measures = report.Part("measures");
        measures.Send("seconds", score.Seconds);
        measures.Send("qfit", score.QFit.Value);
        measures.Send("flux_scatter", score.FluxScatter.Value);
        measures.Send("position_scatter", score.PositionScatter.Value);
        measures.Send("flux_ripple", score.FluxRipple.Amplitude);
        measures.Send("position_ripple", score.PositionRipple.Amplitude);
        measures.Send("epsf_difference", score.Epsf.LargestDifference);
        measures.Send("flux_difference", score.FluxDifference);
        measures.Send("position_difference", score.PositionDifference);
        report.Send("aligned_epsf", score.Epsf.Values);
        report.Send("difference", score.Epsf.Difference);
        report.Send("residuals", score.Residuals);
        foreach (var (row, quantity) in Quantities.Index())
        {
            report.Send($"{quantity}_differences", score.StarDifferences.Row(row).ToArray());
        }
    }
}
