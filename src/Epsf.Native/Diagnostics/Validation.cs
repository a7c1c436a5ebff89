using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Diagnostics;

/// <summary>Godden and Blundell's diagnostics of an ePSF, from fitting each view of some stars on its own.</summary>
internal sealed class Validation
{
    // The residual map has the default oversampling of an ePSF.
    private const int MapOversampling = 4;

    // The map covers at most this many pixels along an axis, which limits its memory for large cutouts.
    private const int MostMapPixels = 25;

    // No sample of stars could fill a finer map of pixel phase.
    private const int MostCells = 100;

    private readonly StarSample stars;
    private readonly EpsfField[] epsfs;

    /// <param name="stars">The stars, which are refitted.</param>
    /// <param name="epsfs">The ePSF of each view.</param>
    /// <param name="box">
    /// The pixels to fit and sum, or null for twice the FWHM. A cutout that is no larger is used whole.
    /// </param>
    /// <param name="truth">The true fluxes and centres, if they are known.</param>
    /// <param name="cells">The cells along each axis of the phase maps, or null to go by the number of stars.</param>
    public Validation(StarSample stars, EpsfField[] epsfs, Shape? box, StarFit[]? truth, int? cells)
    {
        if (stars.Count == 0 || cells is < 1 or > MostCells)
        {
            throw BadInput.Error($"A validation needs stars, and 1 to {MostCells} cells along an axis.");
        }

        if (box?.Shorter < 1)
        {
            throw BadInput.Error($"The fit box must have at least one pixel along each axis, not {box}.");
        }

        this.stars = stars;
        this.epsfs = epsfs;
        Fwhm = Diagnostics.Fwhm.Narrowest(ModelOf(0));
        if (double.IsNaN(Fwhm))
        {
            throw BadInput.Error("The ePSF has no positive peak near its centre, so it cannot be validated.");
        }

        var usualSide = StarSample.BoxFor(Fwhm);
        FitStars(box ?? new Shape(usualSide, usualSide));
        Fitted = new PhaseErrors(stars.Fits, stars.Links, truth, cells);
        Apertures = [.. stars.Cutouts.Zip(stars.Fits, SumFitBox)];
        Summed = new PhaseErrors(Apertures, stars.Links, truth, cells);
        DitherSpread = PixelPhases.DitherSpread(stars.Fits, stars.Links);
    }

    /// <summary>The FWHM along the narrowest axis, in pixels.</summary>
    public double Fwhm { get; }

    /// <summary>The pixel-phase errors of the fits.</summary>
    public PhaseErrors Fitted { get; }

    /// <summary>Each view's sum and centre of mass in its fit box.</summary>
    public StarFit[] Apertures { get; }

    /// <summary>The pixel-phase errors of <see cref="Apertures"/>, which use no ePSF.</summary>
    public PhaseErrors Summed { get; }

    /// <inheritdoc cref="PixelPhases.DitherSpread"/>
    public double DitherSpread { get; }

    /// <summary>
    /// The median of P / f - Ψ around each point of a grid with four per pixel, centred on the star.
    /// It is NaN where there is no sample.
    /// </summary>
    public Grid ResidualMap()
    {
        var rows = Math.Min(stars.LargestCutout.Y, MostMapPixels) * MapOversampling - 1;
        var columns = Math.Min(stars.LargestCutout.X, MostMapPixels) * MapOversampling - 1;
        var map = new Grid(rows, columns);
        List<double>[] samples = [.. Enumerable.Range(0, map.Shape.Area).Select(_ => new List<double>())];
        for (var view = 0; view < stars.Count; view++)
        {
            if (stars.Fits[view].IsGood)
            {
                CollectResiduals(view, map, samples);
            }
        }

        for (var i = 0; i < samples.Length; i++)
        {
            map.Values[i] = samples[i].Count > 0 ? Sorting.PartitionToMedian(samples[i].ToArray()) : double.NaN;
        }

        return map;
    }

    private static StarFit SumFitBox(Cutout cutout, StarFit fit) =>
        Aperture.Measure(cutout, fit.IsGood ? fit.Box : default);

    private IStarShape ModelOf(int view) => stars.ShapeOf(view, epsfs[view]);

    private void FitStars(Shape box)
    {
        stars.RefitWithin(ModelOf, box);

        // The first fit took each ePSF at a guessed flux.
        if (Array.Exists(epsfs, epsf => epsf.DependsOnFlux))
        {
            stars.RefitWithin(ModelOf, box);
        }

        if (!Array.Exists(stars.Fits, fit => fit.IsGood))
        {
            throw BadInput.Error(
                "The ePSF could be fitted to none of the stars. "
                + "Check that each cutout holds a star near its given centre.");
        }
    }

    /// <summary>Adds the residual of each pixel of one view to the samples of the nearest point of the map.</summary>
    private void CollectResiduals(int view, Grid map, List<double>[] samples)
    {
        var fit = stars.Fits[view];
        var cutout = stars.Cutouts[view];
        var model = ModelOf(view);
        for (var y = 0; y < cutout.Shape.Y; y++)
        {
            for (var x = 0; x < cutout.Shape.X; x++)
            {
                var offset = new Point(x, y) - fit.Center;
                var observed = cutout[y, x] / fit.Flux;

                // With ½ added, dropping the fraction gives the nearest point.
                var (column, row) = map.Center + MapOversampling * offset + new Point(0.5, 0.5);
                var isOnMap = row >= 0 && row < map.Rows && column >= 0 && column < map.Columns;
                if (isOnMap && double.IsFinite(observed))
                {
                    samples[(int)row * map.Columns + (int)column].Add(observed - model.ValueAt(offset));
                }
            }
        }
    }
}
