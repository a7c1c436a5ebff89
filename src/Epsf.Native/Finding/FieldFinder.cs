namespace Epsf.Finding;

/// <summary>A star of a field, from all the images together.</summary>
/// <param name="Place">Where it is in the field.</param>
/// <param name="PlaceError">The σ of each coordinate.</param>
/// <param name="Flux">Its flux in a typical image.</param>
/// <param name="Shape">How its shape differs from the ePSF's.</param>
/// <param name="HoleRadius">The radius of the saturated or masked patch in its core, or 0.</param>
/// <param name="IsTransient">Whether only one of the images that cover it shows it.</param>
internal readonly record struct FieldStar(
    Point Place, double PlaceError, double Flux, SourceShape Shape, double HoleRadius, bool IsTransient);

/// <summary>The stars of a field, brightest first, and the detector's hot pixels if the images show them.</summary>
internal sealed record FieldResult(FieldStar[] Stars, bool[]? HotPixels);

/// <summary>Finds one list of stars in several images of a field, so that more images go deeper.</summary>
internal static class FieldFinder
{
    public static FieldResult Find(Shape field, IReadOnlyList<FieldImage> images, FindOptions options, WorkerTeam team)
    {
        var crowd = Search.Run(field, images, options, team);
        crowd.Step();
        var equations = new CrowdEquations(crowd.Sources, crowd.Exposures, team);
        var scale = Sorting.PartitionToMedian(Array.ConvertAll(crowd.Exposures, exposure => exposure.Scale));
        var areTransient = Transients.Find(crowd.Sources, crowd.Exposures, team);
        var stars = crowd.Sources.Select((source, i) =>
        {
            // The unknowns are f Δx and f Δy. Neighbours are taken as known, which makes this error a little small.
            var covariance = CrowdStep.Damped(source, equations.Own[i], crowd.Width).Inverse;
            var error = Math.Sqrt((covariance[1][1] + covariance[2][2]) / 2) / source.Flux;
            var flux = scale * source.Flux;
            return new FieldStar(source.Place, error, flux, source.Shape, source.HoleRadius, areTransient[i]);
        });
        return new([.. stars.OrderByDescending(star => star.Flux)], crowd.HotPixels);
    }
}
