using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Diagnostics;

/// <summary>Godden and Blundell's diagnostics of an ePSF, from fitting each view of some stars on its own.</summary>
internal sealed class Validation
{
    private const int ResidualStep = 4, MostResidualPixels = 25, MostCells = 100;

    private readonly StarSample stars;
    private readonly Func<int, IStarShape> modelOf;

    /// <param name="stars">The stars, which are refitted.</param>
    /// <param name="epsfs">The ePSF of each view.</param>
    /// <param name="box">The pixels to fit and sum, or null for twice the FWHM. A cutout that is no larger is used whole.</param>
    /// <param name="truth">The true fluxes and centres, if they are known.</param>
    /// <param name="cells">The cells along each axis of the phase maps, or null to go by the number of stars.</param>
    public Validation(StarSample stars, EpsfField[] epsfs, Shape? box, StarFit[]? truth, int? cells)
    {
        if (stars.Count == 0 || cells is < 1 or > MostCells)
        {
            throw BadInput.Error($"A validation needs stars, and 1 to {MostCells} cells along an axis.");
        }

        (this.stars, modelOf) = (stars, star => stars.ShapeOf(star, epsfs[star]));
        var dependsOnFlux = Array.Exists(epsfs, epsf => epsf.DependsOnFlux);
        Fwhm = Diagnostics.Fwhm.Narrowest(modelOf(0));
        if (double.IsNaN(Fwhm))
        {
            throw BadInput.Error("The ePSF has no positive peak near its centre, so it cannot be validated.");
        }

        var side = StarSample.BoxFor(Fwhm);
        for (var round = 0; round < (dependsOnFlux ? 2 : 1); round++)
        {
            stars.RefitWithin(modelOf, box ?? new(side, side));
        }

        if (!Array.Exists(stars.Fits, fit => fit.IsGood))
        {
            throw BadInput.Error("The ePSF could be fitted to none of the stars. Check that each cutout holds a star near its given centre.");
        }

        Fitted = new(stars.Fits, stars.Links, truth, cells);
        Apertures = [.. stars.Fits.Select((fit, i) => Aperture.Measure(stars.Cutouts[i], fit.IsGood ? fit.Box : default))];
        Summed = new(Apertures, stars.Links, truth, cells);
        DitherSpread = PixelPhases.DitherSpread(stars.Fits, stars.Links);
    }

    /// <summary>The FWHM along the narrowest axis, in pixels.</summary>
    public double Fwhm { get; }

    public PhaseErrors Fitted { get; }

    public StarFit[] Apertures { get; }

    public PhaseErrors Summed { get; }

    public double DitherSpread { get; }

    /// <summary>
    /// The median of P / f - Ψ around each point of a grid with four per pixel, centred on the star.
    /// It is NaN where there is no sample.
    /// </summary>
    public Grid ResidualMap()
    {
        var pixels = new Shape(Math.Min(stars.LargestCutout.Y, MostResidualPixels), Math.Min(stars.LargestCutout.X, MostResidualPixels));
        var map = new Grid(new Shape(pixels.Y * ResidualStep - 1, pixels.X * ResidualStep - 1));
        List<double>[] samples = [.. Enumerable.Range(0, map.Shape.Area).Select(_ => new List<double>())];
        foreach (var star in Enumerable.Range(0, stars.Count).Where(star => stars.Fits[star].IsGood))
        {
            var (fit, cutout, model) = (stars.Fits[star], stars.Cutouts[star], modelOf(star));
            for (var pixel = 0; pixel < cutout.Shape.Area; pixel++)
            {
                var (y, x) = Math.DivRem(pixel, cutout.Shape.X);
                var offset = new Point(x, y) - fit.Center;
                var (column, row) = map.Center + ResidualStep * offset + new Point(0.5, 0.5);
                if (row >= 0 && row < map.Rows && column >= 0 && column < map.Columns && double.IsFinite(cutout[y, x] / fit.Flux))
                {
                    samples[(int)row * map.Columns + (int)column].Add(cutout[y, x] / fit.Flux - model.ValueAt(offset));
                }
            }
        }

        return Grid.Tabulate(map.Shape, (y, x) => samples[y * map.Columns + x] is { Count: > 0 } cell ? Sorting.PartitionToMedian(cell.ToArray()) : double.NaN);
    }
}
