using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>Gives the bright stars their own ePSFs in an exposure's residuals, in place of their tiles'.</summary>
/// <remarks>
/// A step that is solved with the tiles' derivatives then still ends at the exact ePSF's fit. This is the last change
/// that the residuals can take, since the exposure would put the tiles' light back.
/// </remarks>
internal static class ExactShapes
{
    // A tile's ePSF errs by about a per cent, which is lost in the noise of a star with a lower ratio than this.
    private const double LeastSignalToNoise = 15;

    public static void Subtract(Exposure exposure, IReadOnlyList<Source> sources, WorkerTeam team)
    {
        var bright = new List<PlacedStar>();
        foreach (var source in sources)
        {
            // The last step starts from what the residuals hold.
            var star = exposure.AsSubtracted(source);
            source.Place = star.Position;
            source.Flux = star.Flux / exposure.Scale;
            var noise = exposure.Sky.Scatter.At(star.Position) * Math.Sqrt(exposure.Footprint.Area);
            if (star.Flux > LeastSignalToNoise * noise)
            {
                bright.Add(star);
            }
        }

        var exact = exposure.Shapes.Exact;
        exposure.AddLight(exposure.Residuals, bright, team);
        ModelImage.AddLight(
            exposure.Residuals,
            bright.ConvertAll(star => star with { Flux = -star.Flux }),
            star => exact.At(star.Position, -star.Flux),
            exposure.Reach,
            team);
    }
}
