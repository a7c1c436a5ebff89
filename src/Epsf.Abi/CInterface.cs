// The whole C interface. python/epsf_net/_abi.py mirrors it: change both, and Version with them.
//
// Arrays are C-ordered doubles that the caller owns. Settings are UTF-8 lines of "name value ...",
// which Settings.cs reads. Every function but the first two returns a Status, and none throws.
using System.Runtime.InteropServices;
using Epsf.Building;
using Epsf.Comparing;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Photometry;
using Epsf.Planning;
using Epsf.Smoothing;
using Epsf.Variation;
using static Epsf.Abi.Marshalling;

namespace Epsf.Abi;

internal enum Status
{
    Ok,
    BadArgument,
    OutOfMemory,
    StoppedByCaller,
    InternalError,
}

/// <summary>What a message is for, and what its Values and Details are.</summary>
internal enum MessageKind
{
    /// <summary>Nothing: a chance to stop the job.</summary>
    Poll,

    /// <summary>One array of a result, and its name as a C string.</summary>
    Array,

    /// <summary>The ePSF after a pass, and a PassSummary.</summary>
    Pass,

    /// <summary>The finished ePSF, and a BuildSummary.</summary>
    Built,

    /// <summary>A box from the ePSF, and a Point that receives its centre.</summary>
    Centroid,

    /// <summary>Samples [star, y, x], of which outliers are to be set to NaN.</summary>
    Clip,

    /// <summary>The ePSF, if one is being built, and a StarFit for every star, to be updated where it has a box.</summary>
    Refit,

    /// <summary>A table that receives residuals and their derivatives, and the parameters for it.</summary>
    Residuals,

    /// <summary>The ePSF being built, and a long that receives the handle of its model, or 0 to ask for Refit.</summary>
    Model,

    /// <summary>Nothing, and a result as a C string.</summary>
    Text,
}

[StructLayout(LayoutKind.Sequential)]
internal unsafe struct Message
{
    public MessageKind Kind;
    public int Planes, Rows, Columns;
    public double* Values;
    public void* Details;
}

/// <summary>Stars, with the address of each one's pixels and weights.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct StarArrays
{
    public long Count;
    public Shape* Shapes;
    public nint* Pixels;
    public nint* Weights;

    /// <summary>A number shared by linked views, or -1.</summary>
    public int* Links;

    /// <summary>A number shared by the views in one frame.</summary>
    public int* Frames;

    /// <summary>Where each cutout's first pixel is on the detector.</summary>
    public Point* Origins;

    /// <summary>Five sky positions for each star, in the order of a SkyLink.</summary>
    public Point* Sky;

    /// <summary>The flux, centre and exclusion are read; everything is written.</summary>
    public StarFit* Fits;
}

internal readonly record struct PassSummary(Settling Settling, bool IsRefinement);

/// <summary>A fit box of zero is the whole cutout, and an asymmetry of NaN was not measured.</summary>
internal readonly record struct BuildSummary(Point CenterAsymmetry, Shape FitBox, BuildConcerns Concerns);

internal readonly record struct FitSummary(double ChiSquare, double QFit, int Evaluations, bool Converged);

/// <summary>
/// A callback is int (Message*). It runs on the calling thread, and returns nonzero to stop the job.
/// A message's pointers hold only until it returns.
/// </summary>
internal static unsafe class CInterface
{
    private const int Version = 5;

    [UnmanagedCallersOnly(EntryPoint = "epsf_version")]
    public static int GetVersion() => Version;

    /// <summary>Writes the message of this thread's last failure, as UTF-8, and returns its length.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_last_error")]
    public static int LastError(byte* text, int capacity) => Guard.WriteLastError(text is null || capacity < 0 ? [] : new(text, capacity));

    [UnmanagedCallersOnly(EntryPoint = "epsf_kernel")]
    public static Status Kernel(int size, int degree, nint callback) =>
        Guard.Run(() => new Caller(callback).Send("kernel", SmoothingKernel.Polynomial(size, degree)));

    /// <summary>Interpolates a grid, or takes a spline's coefficients if the settings have its knots.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_create")]
    public static Status CreateModel(double* values, int rows, int columns, byte* settings, long* handle, nint callback) => Guard.Run(() =>
    {
        var (given, grid) = (new Settings(settings), ToGrid(values, rows, columns));
        One(handle) = Models.Add(given.Has("knots_x")
            ? new EpsfModel((given.Spline(grid), 1), given.Shape("oversampling"), given.Point("origin"))
            : new EpsfModel(grid, given.Shape("oversampling"), given.Interpolator(), given.Point("origin"), new Caller(callback).Poll));
    });

    /// <summary>Joins models, row by row, into one that varies over the detector.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_grid")]
    public static Status CreateGrid(long* handles, int count, byte* settings, long* handle) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        One(handle) = Models.Add(new GriddedEpsf(Array.ConvertAll(Over(handles, count).ToArray(), Models.Get), given.Numbers("columns"), given.Numbers("rows")));
    });

    /// <summary>Makes a varying ePSF from the coefficients of its components, one below the other.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_varying")]
    public static Status CreateVarying(double* values, int count, int rows, int columns, byte* settings, long* handle) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        Grid[] components = [.. Enumerable.Range(0, count).Select(i => ToGrid(values + (long)i * rows * columns, rows, columns))];
        var (spline, steps, origin) = (given.Spline(components.FirstOrDefault() ?? throw BadInput.Error("An ePSF needs a component.")), given.Shape("oversampling"), given.Point("origin"));
        One(handle) = Models.Add(new VaryingEpsf(given.Terms(), components, given.Domain(), grid => new((spline.With(grid), 1), steps, origin), given.Numbers("amplitudes")));
    });

    /// <summary>The ePSF of one star under a varying one. Sends the Array "factors", which multiply the components.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_of_star")]
    public static Status ModelOfStar(long varying, byte* settings, long* handle, nint callback) => Guard.Run(() =>
    {
        var (given, epsf) = (new Settings(settings), Models.Field(varying) as VaryingEpsf ?? throw BadInput.Error($"Model {varying} has no components."));
        var (place, flux) = (given.Point("place"), given.Number("flux"));
        new Caller(callback).Send("factors", Array.ConvertAll(epsf.Terms, term => epsf.Factor(term, place, flux)));
        if (handle is not null)
        {
            One(handle) = Models.Add(epsf.Of(place, flux));
        }
    });

    /// <summary>Replaces places on the detector with the shifts of a distortion there.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_distortion")]
    public static Status Distort(long count, Point* places, byte* settings) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        var distortion = new Distortion(given.Domain(), given.Integer("degree"), given.Numbers("coefficients"));
        foreach (ref var place in Over(places, count))
        {
            place = distortion.At(place);
        }
    });

    [UnmanagedCallersOnly(EntryPoint = "epsf_model_fwhm")]
    public static Status MeasureFwhm(long handle, double* fwhm) => Guard.Run(() => One(fwhm) = Fwhm.Narrowest(Models.Get(handle)));

    [UnmanagedCallersOnly(EntryPoint = "epsf_model_free")]
    public static Status FreeModel(long handle) => Guard.Run(() => Models.Remove(handle));

    /// <summary>The ePSF at offsets (Δx, Δy) and, unless slopesX is null, its derivatives by them.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_evaluate")]
    public static Status Evaluate(long handle, long count, double* dx, double* dy, double* values, double* slopesX, double* slopesY) => Guard.Run(() =>
    {
        var model = Models.Get(handle);
        Span<double> xs = Over(dx, count), ys = Over(dy, count), results = Over(values, count);
        Span<double> byX = Over(slopesX, slopesX is null ? 0 : count), byY = Over(slopesY, byX.Length);
        for (var i = 0; i < results.Length; i++)
        {
            if (slopesX is null)
            {
                results[i] = model.ValueAt(new(xs[i], ys[i]));
            }
            else
            {
                results[i] = model.ValueAt(new(xs[i], ys[i]), out var slope);
                (byX[i], byY[i]) = slope;
            }
        }
    });

    /// <summary>A synthetic ePSF at offsets (Δx, Δy).</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_synthetic")]
    public static Status Synthesize(long count, double* dx, double* dy, double* values, byte* settings) => Guard.Run(() =>
    {
        var epsf = new Settings(settings).SyntheticEpsf();
        Span<double> xs = Over(dx, count), ys = Over(dy, count), results = Over(values, count);
        for (var i = 0; i < results.Length; i++)
        {
            results[i] = epsf.ValueAt(new(xs[i], ys[i]));
        }
    });

    [UnmanagedCallersOnly(EntryPoint = "epsf_stars_needed")]
    public static Status StarsNeeded(byte* settings, long* stars) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        One(stars) = StarCount.Needed(given.Shape("oversampling"), given.Integer("per_section"), given.Number("probability"));
    });

    /// <summary>Chooses for some stars, or for a FWHM and a count if they are null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_choose_oversampling")]
    public static Status ChooseOversampling(StarArrays* stars, byte* settings, OversamplingChoice* choice) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        One(choice) = stars is null
            ? OversamplingRules.Choose(given.Number("fwhm"), given.Integer("stars"))
            : OversamplingRules.Choose(ToStars(stars), given.Integer("threads"));
    });

    /// <summary>Estimates gridpoints from stars as they are given, and sends the Array "epsf".</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_stack")]
    public static Status Stack(StarArrays* stars, byte* settings, nint callback) => Guard.Run(() =>
    {
        var given = new Settings(settings);
        new Caller(callback).Send("epsf", EpsfBuilder.Stack(
            ToStars(stars),
            given.Shape("oversampling"),
            given.OptionalShape("shape"),
            given.Choice<GridpointEstimation>("estimation"),
            given.Integer("updates"),
            given.Integer("threads")));
    });

    /// <summary>Fits each star with its own one of the models, at its place on the detector, and sends the diagnostics as Arrays. Truth may be null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_validate")]
    public static Status Validate(StarArrays* stars, long* handles, StarFit* truth, byte* settings, nint callback) => Guard.Run(() =>
    {
        var (given, caller) = (new Settings(settings), new Caller(callback));
        using var team = new WorkerTeam(given.Integer("threads"), caller.Poll);
        var sample = new StarSample(ToStars(stars), FitOptions.Plain, team);
        var validation = new Validation(
            sample,
            Array.ConvertAll(Over(handles, sample.Count).ToArray(), Models.Field),
            given.OptionalShape("fit_box"),
            truth is null ? null : Over(truth, sample.Count).ToArray(),
            given.OptionalInteger("cells"));
        WriteFits(sample.Fits, stars);
        Reports.Send(caller, validation, sample.Fits, given.OptionalShape("oversampling"));
    });

    /// <summary>Compares builders with the first. Each has a row of handles: its ePSF, and then each view's held-out one. Sends Arrays and Text.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_compare")]
    public static Status Compare(StarArrays* stars, long* handles, StarFit* truth, byte* settings, nint callback) => Guard.Run(() =>
    {
        var (given, caller, views) = (new Settings(settings), new Caller(callback), ToStars(stars));
        using var team = new WorkerTeam(given.Integer("threads"), caller.Poll);
        Entry[] entries = [.. given.Numbers("seconds").Select((seconds, i) =>
        {
            var epsfs = Array.ConvertAll(Over(handles + i * (views.Length + 1L), views.Length + 1).ToArray(), Models.Field);
            return new Entry(given.Text($"name{i}"), epsfs[0], epsfs[1..], seconds);
        })];
        Reports.Send(caller, new Comparison(views, entries, truth is null ? null : Over(truth, views.Length).ToArray(), team));
    });

    /// <summary>Builds an ePSF, from a starting grid unless that is null. Sends Pass, then the Array "kernel" and Built.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_build")]
    public static Status Build(StarArrays* stars, double* start, int rows, int columns, byte* settings, nint callback) => Guard.Run(() =>
    {
        var (given, caller) = (new Settings(settings), new Caller(callback));
        var result = EpsfBuilder.Build(
            ToStars(stars), given.BuildOptions(), start is null ? null : ToGrid(start, rows, columns), caller.Hooks(given));
        WriteFits(result.Stars, stars);
        caller.Send(result);
    });

    /// <summary>The same by the joint solve. Sends Pass, then its result as Arrays.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_solve")]
    public static Status Solve(StarArrays* stars, double* start, int rows, int columns, byte* settings, nint callback) => Guard.Run(() =>
    {
        var (given, caller) = (new Settings(settings), new Caller(callback));
        var result = EpsfBuilder.Solve(
            ToStars(stars), given.JointOptions(), start is null ? null : ToGrid(start, rows, columns), caller.Hooks(given));
        WriteFits(result.Stars, stars);
        Reports.Send(caller, result);
    });

    /// <summary>Fits stars with a model, or through Refit if the handle is 0.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_fit_stars")]
    public static Status FitStars(StarArrays* stars, long handle, byte* settings, nint callback) => Guard.Run(() =>
    {
        var (given, caller) = (new Settings(settings), new Caller(callback));
        using var team = new WorkerTeam(given.Integer("threads"), caller.Poll);
        var box = given.OptionalShape("fit_box");
        Action<StarSample> refit = handle == 0
            ? sample => sample.Refit(caller.Fitter(null), box)
            : sample => StarFitter.Refit(sample, Models.Field(handle), box);
        WriteFits(StarFitter.Fit(new(ToStars(stars), given.FitOptions(), team), refit), stars);
    });

    /// <summary>Measures the stars of a whole image, whose arrays may be of floats, and sends the Array "seeing": the FWHM and the amplitudes. Unless it is null, matched receives the ePSF that was fitted.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_photometry")]
    public static Status Measure(long handle, void* pixels, void* errors, bool* mask, long count, Target* targets, Measurement* results, byte* settings, long* matched, nint callback) =>
        Guard.Run(() =>
        {
            var (given, caller) = (new Settings(settings), new Caller(callback));
            var output = Over(results, count);
            var (stars, fwhm, epsf, amplitudes) = Photometer.Fit(
                Models.Field(handle), ToImage(pixels, errors, mask, given), Over(targets, count).ToArray(), given.PhotometryOptions(), caller.Poll);
            ((Measurement[])stars).CopyTo(output);
            caller.Send("seeing", [fwhm, .. amplitudes]);
            if (matched is not null)
            {
                One(matched) = Models.Add(epsf);
            }
        });

    /// <summary>Fits a model that the caller evaluates through Residuals. Covariances receives the physical matrix, then the internal one.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_fit")]
    public static Status Fit(double* parameters, double* weights, int points, byte* settings, FitSummary* summary, double* covariances, nint callback) =>
        Guard.Run(() =>
        {
            var options = new Settings(settings).FitOptions();
            var n = options.Parameters.Count;
            var problem = new TabulatedResiduals(Over(weights, points).ToArray(), n, new Caller(callback).Tabulate);
            var fitter = new PriorLogFitter(options);
            var (converged, evaluations, chiSquare) = fitter.Fit(problem, points, problem.HasWeights, Over(parameters, n));
            fitter.Covariance(Over(covariances, n * n), Over(covariances + n * n, n * n));
            One(summary) = new(chiSquare, problem.QFit(options.Parameters, Over(parameters, n)), evaluations, converged);
        });
}
