using Epsf.Planning;
using Epsf.Smoothing;

namespace Epsf.Abi.Calls;

/// <summary>The paper's rules for kernels, stars and oversampling. The other side is _native/planning.py.</summary>
internal static class PlanningCalls
{
    public static void Kernel(Call call) =>
        call.Report.Send(
            "kernel", SmoothingKernel.Polynomial(call.Given.Integer("size"), call.Given.Integer("degree")));

    public static void StarsNeeded(Call call)
    {
        var given = call.Given;
        var count = StarCount.Needed(
            given.Shape("oversampling"), given.Integer("per_section"), given.Number("probability"));
        call.Report.Send("stars", count);
    }

    public static void OversamplingForWidth(Call call) =>
        Send(call.Report, OversamplingRules.Choose(call.Given.Number("fwhm"), call.Given.Integer("stars")));

    public static void OversamplingForStars(Call call, CallersStars sample) =>
        Send(call.Report, OversamplingRules.Choose(sample.Stars, call.Given.Integer("threads")));

    private static void Send(Report report, OversamplingChoice choice)
    {
        report.Send("oversampling", choice.Oversampling);
        report.Send("fwhm", choice.Fwhm);
        report.Send("stars_needed", choice.StarsNeeded);
    }
}
