using Epsf.Building;
using Epsf.Gridpoints;
using Epsf.Smoothing;
using Epsf.Stacking;

namespace Epsf.Abi.Calls;

/// <summary>Runs a stacking loop. The other side is _native/stacking.py.</summary>
internal static class StackingCalls
{
    public static void Stack(Call call, CallersStars sample)
    {
        var given = call.Given;
        var epsf = PlainStack.Of(
            sample.Stars,
            given.Shape("oversampling"),
            given.Shape("shape"),
            given.Choice<GridpointEstimation>("estimation"),
            given.Integer("updates"),
            given.Integer("threads"));
        call.Report.Send("epsf", epsf);
    }

    public static void Build(Call call, CallersStars sample, Grid? start)
    {
        var result = EpsfBuilder.Build(sample.Stars, ReadOptions(call.Given), start, ReadHooks(call));
        sample.WriteFits(result.Stars);
        var report = call.Report;
        report.Send("epsf", result.Epsf);
        report.Send("kernel", result.Kernel);
        report.Send("fit_box", result.FitBox);
        report.Send("center_asymmetry", result.CenterAsymmetry);
        report.Send("concerns", (int)result.Concerns);
    }

    /// <summary>The hooks of any build: they report each pass, and let the caller stop the job.</summary>
    public static BuildHooks ProgressHooks(Call call) => new()
    {
        Poll = call.Caller.Poll,
        Progress = pass =>
        {
            var report = call.Report;
            report.Send("epsf", pass.Epsf);
            report.Send("is_refinement", pass.IsRefinement);
            report.Send("converged", pass.Settling.Converged);
            report.Send("converged_fraction", pass.Settling.ConvergedFraction);
            report.Send("max_shift", pass.Settling.MaxShift);
            report.Send("common_shift", pass.Settling.CommonShift);
            report.Send("failed_fits", pass.Settling.FailedFits);
            call.Caller.EndPass();
        },
    };

    private static BuildHooks ReadHooks(Call call) => ProgressHooks(call) with
    {
        Clip = call.Given.Flag("has_clip_hook") ? call.Caller.Clip : null,
        Centroid = call.Given.Flag("has_centroid_hook") ? call.Caller.Centroid : null,
        Model = call.Given.Flag("has_model_hook") ? call.Caller.Model : null,
        Fitter = call.Given.Flag("has_refit_hook") ? call.Caller.Fitter : null,
    };

    private static BuildOptions ReadOptions(Settings given)
    {
        var common = given.Part("common");
        var loop = given.Part("loop");
        var isPaper = loop.Choice<BuildMethod>("method") == BuildMethod.Paper;
        return (isPaper ? BuildOptions.Paper : BuildOptions.Photutils) with
        {
            Oversampling = common.Shape("oversampling"),
            GridShape = common.OptionalShape("shape"),
            Normalization = common.Choice<Normalization>("normalization"),
            NormalizationRadius = common.Number("normalization_radius"),
            ConstrainFluxes = common.Flag("constrain_fluxes"),
            ConstrainCenters = common.Flag("constrain_centers"),
            MaxIterations = common.Integer("max_iterations"),
            CenterAccuracy = common.Number("center_accuracy"),
            ConvergedFraction = common.Number("converged_fraction"),
            Threads = common.Integer("threads"),
            Estimation = loop.Choice<GridpointEstimation>("estimation"),
            Clip = loop.OptionalPart("clip") is { } clip ? ReadClip(clip) : null,
            KernelChoice = loop.Choice<KernelChoice>("kernel_choice"),
            Kernel = loop.OptionalPart("kernel") is { } kernel ? ReadKernel(kernel) : null,
            FilterAliases = loop.Flag("filter_aliases"),
            AliasPassband = loop.OptionalNumber("alias_passband"),
            Centering = loop.Choice<Centering>("centering"),
            CenteringBox = loop.Shape("centering_box"),
            CenteringIterations = loop.Integer("centering_iterations"),
            Interpolator = ModelCalls.ReadInterpolator(loop.Part("interpolator")),
            ChooseFitBox = loop.Flag("choose_fit_box"),
            FitBox = loop.OptionalShape("fit_box"),
            StopOnPixelPhase = loop.Flag("stop_on_pixel_phase"),
            RefinementIterations = loop.Integer("refinement_iterations"),
            SmoothWings = loop.Flag("smooth_wings"),
            Fit = FittingCalls.ReadOptions(given.Part("fit")),
        };
    }

    private static SigmaClip ReadClip(Settings given) =>
        new(given.Number("lower"), given.Number("upper"), given.Integer("max_iterations"), given.Flag("about_mean"));

    private static Grid ReadKernel(Settings given)
    {
        var shape = given.Shape("shape");
        return shape.Shorter > 0
            ? new(shape, given.Numbers("values", (long)shape.Y * shape.X))
            : throw given.Error("shape", $"cannot be {shape}");
    }
}
