using Epsf.Fitting;

namespace Epsf.Abi.Calls;

/// <summary>Fits cutouts, or any model of the caller's. The other side is _native/fitting.py.</summary>
internal static class FittingCalls
{
    public static void FitCutouts(Call call, CallersStars sample)
    {
        var given = call.Given;
        var box = given.OptionalShape("fit_box");
        var model = given.IsNull("model") ? null : given.Model("model");
        using var team = new WorkerTeam(given.Integer("threads"), call.Caller.Poll);
        var stars = new StarSample(sample.Stars, ReadOptions(given.Part("fit")), team);
        Action<StarSample> refit = model is null
            ? due => due.Refit(call.Caller.Fitter(null), box)
            : due => StarFitter.Refit(due, model, box);
        sample.WriteFits(StarFitter.Fit(stars, refit));
    }

    public static void Fit(Call call, double[] weights)
    {
        var options = ReadOptions(call.Given.Part("fit"));
        var count = options.Parameters.Count;
        var parameters = call.Given.Numbers("start", count);
        var problem = new TabulatedResiduals(weights, count, call.Caller.Tabulate);
        var fitter = new PriorLogFitter(options);
        var (converged, evaluations, chiSquare) = fitter.Fit(problem, weights.Length, problem.HasWeights, parameters);
        var covariance = new Grid(count, count);
        var internalCovariance = new Grid(count, count);
        fitter.Covariance(covariance.Values, internalCovariance.Values);

        var report = call.Report;
        report.Send("parameters", parameters);
        report.Send("converged", converged);
        report.Send("evaluations", evaluations);
        report.Send("chi_square", chiSquare);
        report.Send("qfit", problem.QFit(options.Parameters, parameters));
        report.Send("covariance", covariance);
        report.Send("internal_covariance", internalCovariance);
    }

    public static FitOptions ReadOptions(Settings given) => new()
    {
        LogFlux = given.Flag("log_flux"),
        KeepsUnconverged = given.Flag("keeps_unconverged"),
        RelativeFluxSigma = given.Number("relative_flux_sigma"),
        PixelSigma = given.Number("pixel_sigma"),
        MaxEvaluations = given.Integer("max_evaluations"),
        Parameters = [.. given.Parts("parameters").Select(ReadParameter)],
    };

    private static FitParameter ReadParameter(Settings given) => new(
        given.Choice<ParameterKind>("kind"),
        given.Flag("is_fixed"),
        given.Number("lower"),
        given.Number("upper"),
        given.Number("prior_mean"),
        given.Number("prior_sigma"));
}
