// The whole C interface. python/epsf_net/_native mirrors it: change both, and Version with them.
//
// Arrays are C-ordered doubles that the caller owns. Settings are UTF-8 lines of "name value ...", which
// Settings reads. Results go to the callback, one named value at a time, which Report writes. The callback
// is int (Message*): it runs on the calling thread, and returns nonzero to stop the job.
// Every function but the first two returns a Status, and none throws.
using System.Runtime.InteropServices;
using Epsf.Abi.Calls;
using Epsf.Fitting;
using Epsf.Measuring;
using Epsf.Photometry;
using static Epsf.Abi.Marshalling;

namespace Epsf.Abi;

internal static unsafe class CInterface
{
    private const int Version = 8;

    [UnmanagedCallersOnly(EntryPoint = "epsf_version")]
    public static int GetVersion() => Version;

    /// <summary>Writes the message of this thread's last failure, as UTF-8, and returns its length.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_last_error")]
    public static int LastError(byte* text, int capacity) =>
        Guard.WriteLastError(text is null || capacity < 0 ? [] : new(text, capacity));

    /// <summary>Reports each enum and the size of each struct, so that a test can compare the two sides.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_describe")]
    public static Status Describe(byte* settings, nint callback) => Guard.Run(settings, callback, SharedTypes.Describe);

    /// <summary>Interpolates a table, or takes a spline's coefficients. Reports the model's handle.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_create")]
    public static Status CreateModel(ArrayArgument* values, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => ModelCalls.Create(call, ToGrid(values)));

    /// <summary>Joins models, row by row, into one that varies over the detector.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_grid")]
    public static Status CreateGrid(byte* settings, nint callback) =>
        Guard.Run(settings, callback, ModelCalls.CreateGrid);

    /// <summary>Makes a varying ePSF from the spline coefficients of its components, one in each plane.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_varying")]
    public static Status CreateVarying(ArrayArgument* components, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => ModelCalls.CreateVarying(call, ToGrids(components)));

    /// <summary>Makes the ePSF of one star from a varying one.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_of_star")]
    public static Status ModelOfStar(byte* settings, nint callback) => Guard.Run(settings, callback, ModelCalls.OfStar);

    /// <summary>Reports what multiplies each component of a varying ePSF for one star, with derivatives.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_factors")]
    public static Status Factors(byte* settings, nint callback) => Guard.Run(settings, callback, ModelCalls.Factors);

    [UnmanagedCallersOnly(EntryPoint = "epsf_model_free")]
    public static Status FreeModel(long handle) => Guard.Run(() => Models.Remove(handle));

    /// <summary>The ePSF at offsets (Δx, Δy) and, unless slopesX is null, its derivatives by them.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_model_evaluate")]
    public static Status Evaluate(
        long handle, long count, double* dx, double* dy, double* values, double* slopesX, double* slopesY) =>
        Guard.Run(() =>
        {
            var slopes = slopesX is null ? 0 : count;
            ModelCalls.Evaluate(
                Models.Get(handle),
                Over(dx, count),
                Over(dy, count),
                Over(values, count),
                Over(slopesX, slopes),
                Over(slopesY, slopes));
        });

    /// <summary>A synthetic ePSF at offsets (Δx, Δy).</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_synthetic")]
    public static Status Synthesize(
        long count, double* dx, double* dy, double* values, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call =>
            ModelCalls.Synthesize(call, Over(dx, count), Over(dy, count), Over(values, count)));

    /// <summary>Replaces places on the detector with the shifts of a distortion there.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_distortion")]
    public static Status Distort(long count, Point* places, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => ModelCalls.Distort(call, Over(places, count)));

    /// <summary>Reports a polynomial smoothing kernel.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_kernel")]
    public static Status Kernel(byte* settings, nint callback) => Guard.Run(settings, callback, PlanningCalls.Kernel);

    [UnmanagedCallersOnly(EntryPoint = "epsf_stars_needed")]
    public static Status StarsNeeded(byte* settings, nint callback) =>
        Guard.Run(settings, callback, PlanningCalls.StarsNeeded);

    /// <summary>Chooses an oversampling for a FWHM and a number of stars.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_oversampling_for_width")]
    public static Status OversamplingForWidth(byte* settings, nint callback) =>
        Guard.Run(settings, callback, PlanningCalls.OversamplingForWidth);

    [UnmanagedCallersOnly(EntryPoint = "epsf_oversampling_for_stars")]
    public static Status OversamplingForStars(StarArrays* stars, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => PlanningCalls.OversamplingForStars(call, ToSample(stars)));

    /// <summary>Estimates gridpoints from stars whose fluxes and centres are taken as known.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_stack")]
    public static Status Stack(StarArrays* stars, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => StackingCalls.Stack(call, ToSample(stars)));

    /// <summary>Builds an ePSF by a stacking loop, from a starting table unless that is null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_build")]
    public static Status Build(StarArrays* stars, ArrayArgument* start, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => StackingCalls.Build(call, ToSample(stars), ToOptionalGrid(start)));

    /// <summary>Builds an ePSF by the joint solve, from a starting table unless that is null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_solve")]
    public static Status Solve(StarArrays* stars, ArrayArgument* start, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => JointCalls.Solve(call, ToSample(stars), ToOptionalGrid(start)));

    /// <summary>Fits cutouts with a model, or through Refit messages if the settings have none.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_fit_cutouts")]
    public static Status FitCutouts(StarArrays* stars, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => FittingCalls.FitCutouts(call, ToSample(stars)));

    /// <summary>Fits a model that the caller evaluates through Residuals messages.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_fit")]
    public static Status Fit(long points, double* weights, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => FittingCalls.Fit(call, Over(weights, points).ToArray()));

    /// <summary>Finds a frame's sky with no ePSF. The planes are those of SkyPlanes, in single precision.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_first_sky")]
    public static Status FindSky(
        float* image, byte* isBad, byte* isSky, float* sky, float* noise, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => DetectionCalls.FindSky(call, image, isBad, isSky, sky, noise));

    /// <summary>Fits a Gaussian to each of an image's peaks.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_measure_peaks")]
    public static Status MeasurePeaks(ImageArrays* image, long count, Point* peaks, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call =>
            DetectionCalls.MeasurePeaks(call, ToImage(image), Over(peaks, count).ToArray()));

    /// <summary>Measures the stars of a whole image.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_photometry")]
    public static Status Measure(ImageArrays* image, long count, Target* targets, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call =>
            PhotometryCalls.Measure(call, ToImage(image), Over(targets, count).ToArray()));

    /// <summary>Finds and measures all the stars of an image.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_find")]
    public static Status Find(ImageArrays* image, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => FindingCalls.Find(call, ToImage(image)));

    /// <summary>Finds one list of stars in several images of a field.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_find_in_field")]
    public static Status FindInField(long count, ImageArrays* images, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => FindingCalls.FindInField(call, ToImages(images, count)));

    /// <summary>Measures a list of stars in one image, and finds its sky with them subtracted.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_fit_list")]
    public static Status FitList(ImageArrays* image, long count, ListedStar* stars, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call =>
            MeasuringCalls.FitList(call, ToImage(image), Over(stars, count).ToArray()));

    /// <summary>Reports an image of some stars' light.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_draw")]
    public static Status Draw(long count, PlacedStar* stars, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => FindingCalls.Draw(call, Over(stars, count).ToArray()));

    /// <summary>Reports the fold of each star, for tests on held-out stars.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_folds")]
    public static Status Folds(byte* settings, nint callback) => Guard.Run(settings, callback, DiagnosticCalls.Folds);

    /// <summary>Fits each view with a model of its own, and reports the errors. The truth may be null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_validate")]
    public static Status Validate(StarArrays* stars, StarFit* truth, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => DiagnosticCalls.Validate(call, ToSample(stars), ToTruth(truth, stars)));

    /// <summary>Compares several builders' ePSFs with the first one's. The truth may be null.</summary>
    [UnmanagedCallersOnly(EntryPoint = "epsf_compare")]
    public static Status Compare(StarArrays* stars, StarFit* truth, byte* settings, nint callback) =>
        Guard.Run(settings, callback, call => DiagnosticCalls.Compare(call, ToSample(stars), ToTruth(truth, stars)));
}
