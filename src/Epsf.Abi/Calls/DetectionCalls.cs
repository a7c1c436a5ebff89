using Epsf.Detection;
using Epsf.Photometry;
using static Epsf.Abi.Marshalling;

namespace Epsf.Abi.Calls;

/// <summary>A frame's first sky and first measurements. The other side is _native/detection.py.</summary>
internal static unsafe class DetectionCalls
{
    public static void FindSky(Call call, float* image, byte* isBad, byte* isSky, float* sky, float* noise)
    {
        var shape = call.Given.Shape("shape");
        var planes = new SkyPlanes(
            ToPlane(image, shape),
            ToPlane(isBad, shape),
            ToPlane(isSky, shape),
            ToPlane(sky, shape),
            ToPlane(noise, shape));
        FirstSky.Find(planes, call.Given.Number("sigma"), call.Given.Number("level"));
    }

    public static void MeasurePeaks(Call call, SkyImage image, Point[] peaks)
    {
        var (stars, fwhm) = FirstMeasurements.Of(image, peaks, call.Given.Number("fwhm"), call.Caller.Poll);
        var report = call.Report;
        report.Send("centers", stars.Select(star => star.Center));
        report.Send("fluxes", stars.Select(star => star.Flux));
        report.Send("flux_errors", stars.Select(star => star.FluxError));
        report.Send("is_saturated", stars.Select(star => star.IsSaturated));
        report.Send("fwhm", fwhm);
    }
}
