using Epsf.Building;
using Epsf.Joint;
using Epsf.Variation;

namespace Epsf.Abi.Calls;

/// <summary>Runs the joint solve. The other side is _native/joint.py.</summary>
internal static class JointCalls
{
    public static void Solve(Call call, CallersStars sample, Grid? start)
    {
        var result = EpsfBuilder.Solve(sample.Stars, ReadOptions(call.Given), start, StackingCalls.ProgressHooks(call));
        sample.WriteFits(result.Stars);
        Send(call.Report, result);
    }

    private static JointOptions ReadOptions(Settings given)
    {
        var common = given.Part("common");
        var variation = given.Part("variation");
        return new()
        {
            Oversampling = common.Shape("oversampling"),
            GridShape = common.OptionalShape("shape"),
            Normalize = common.Choice<Normalization>("normalization") != Normalization.None,
            NormalizationRadius = common.Number("normalization_radius"),
            ConstrainFluxes = common.Flag("constrain_fluxes"),
            ConstrainCenters = common.Flag("constrain_centers"),
            MaxIterations = common.Integer("max_iterations"),
            CenterAccuracy = common.Number("center_accuracy"),
            ConvergedFraction = common.Number("converged_fraction"),
            Threads = common.Integer("threads"),
            Folds = [.. given.Numbers("folds").Select(fold => (int)fold)],
            Variation = new()
            {
                FieldDegree = variation.OptionalInteger("field_degree"),
                FluxDegree = variation.OptionalInteger("flux_degree"),
                FrameModes = variation.OptionalInteger("frame_modes"),
                DistortionDegree = variation.OptionalInteger("distortion_degree"),
            },
        };
    }

    private static void Send(Report report, JointResult result)
    {
        var (knotsY, knotsX, coefficients) = result.Spline.Parts;
        report.Send("epsf", result.Epsf);
        report.Send("knots_y", knotsY);
        report.Send("knots_x", knotsX);
        report.Send("coefficients", coefficients);
        report.Send("error_map", result.Errors.Map);
        report.Send("flux_error", result.Errors.Flux);
        report.Send("position_error", result.Errors.Position);
        report.Send("fwhm", result.Fwhm);
        report.Send("dither_spread", result.DitherSpread);
        report.Send("star_scatter", result.StarScatter);
        report.Send("center_asymmetry", result.CenterAsymmetry);
        SendViews(report.Part("views"), result.Details);
        SendFrames(report.Part("frames"), result.Frames);
        report.SendEach("without_folds", result.WithoutFolds, (part, fold) => part.Send("components", fold));
        if (result.Varying is { } varying)
        {
            var part = report.Part("variation");
            part.SendEach("terms", varying.Terms, SendTerm);
            part.Send("components", varying.Components);
            var frames = result.Amplitudes.OrderBy(frame => frame.Key);
            part.SendRows("amplitudes", [.. frames.Select(frame => frame.Value)]);
            SendDomain(part.Part("domain"), varying.Domain);
        }

        if (result.Distortion is { } distortion)
        {
            var part = report.Part("distortion");
            part.Send("degree", distortion.Degree);
            part.Send("coefficients", distortion.Coefficients);
            SendDomain(part.Part("domain"), distortion.Domain);
        }
    }

    private static void SendViews(Report report, IReadOnlyList<JointStar> views)
    {
        report.Send("rejection", views.Select(view => (int)view.Rejection));
        report.Send("weight", views.Select(view => view.Weight));
        report.Send("sky", views.Select(view => view.Sky));
        report.Send("is_variable", views.Select(view => view.FluxStrays));
        report.Send("is_misplaced", views.Select(view => view.CenterStrays));
    }

    private static void SendFrames(Report report, IReadOnlyList<JointFrame> frames)
    {
        report.Send("views", frames.Select(frame => frame.Views));
        report.Send("scale", frames.Select(frame => frame.Scale));
        report.Send("offset", frames.Select(frame => frame.Offset));
    }

    private static void SendTerm(Report report, Term term)
    {
        report.Send("x", term.X);
        report.Send("y", term.Y);
        report.Send("flux", term.Flux);
        report.Send("mode", term.Mode);
    }

    private static void SendDomain(Report report, Domain domain)
    {
        report.Send("middle_x", domain.Middle.X);
        report.Send("middle_y", domain.Middle.Y);
        report.Send("half_x", domain.Half.X);
        report.Send("half_y", domain.Half.Y);
        report.Send("middle_flux", domain.MiddleFlux);
        report.Send("half_flux", domain.HalfFlux);
    }
}
