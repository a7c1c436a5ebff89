using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The brightest stars of one exposure, each fitted on its own with all the others subtracted.</summary>
/// <remarks>They give the exposure's seeing, its flux scale, and the errors of its map.</remarks>
/// <param name="Sources">The stars.</param>
/// <param name="Expected">Where a list, or else the exposure's map, puts each.</param>
/// <param name="Fits">The fit of each.</param>
/// <param name="Epsf">The ePSF that they were fitted with.</param>
internal sealed record BrightStars(Source[] Sources, Point[] Expected, Measurement[] Fits, EpsfField Epsf)
{
    // More stars would add time, and little information.
    private const int MostStars = 150;

    // A fit counts if its flux is this many times its error.
    private const double LeastSignalToNoise = 10;

    public static BrightStars Fit(Exposure exposure, IReadOnlyList<Source> all, bool matchesSeeing, WorkerTeam team)
    {
        Source[] sources = [.. all
            .Where(source => source.HoleRadius == 0 && !source.Shape.IsExtended && !source.Shape.IsSharp)
            .Where(source => exposure.Placed(source).Position is { IsFinite: true } at && !exposure.Image.IsOutside(at))
            .OrderByDescending(source => source.Flux)
            .Take(MostStars)];
        var stars = exposure.Placed(sources);

        // A copy of the whole image would take longer than the fit, so the stars are put back for a while.
        exposure.AddLight(exposure.Residuals, stars, team);
        var fit = Photometer.Fit(
            matchesSeeing ? exposure.Given.Epsf : exposure.Shapes.Exact,
            exposure.WithErrors(exposure.Residuals),
            Array.ConvertAll(stars, star => new Target(star.Position)),
            new PhotometryOptions { MatchSeeing = matchesSeeing },
            team);
        exposure.AddLight(exposure.Residuals, Array.ConvertAll(stars, star => star with { Flux = -star.Flux }), team);
        int[] good = [.. Enumerable.Range(0, sources.Length).Where(i => IsGood(fit.Stars[i]))];
        return new(
            Array.ConvertAll(good, i => sources[i]),
            Array.ConvertAll(good, i => sources[i].Prior?.Place ?? stars[i].Position),
            Array.ConvertAll(good, i => fit.Stars[i]),
            fit.Epsf);
    }

    /// <summary>The median factor by which they are brighter than in the field, or null if none was measured.</summary>
    public double? Scale()
    {
        double[] ratios = [.. Sources.Zip(Fits, (source, fit) => fit.Flux / source.Flux)];
        return ratios.Length > 0 ? Sorting.PartitionToMedian(ratios) : null;
    }

    private static bool IsGood(Measurement fit) =>
        (fit.Cautions & ~Cautions.PartialBox) == Cautions.None && fit.Flux > LeastSignalToNoise * fit.FluxError;
}
