using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>
/// How measured fluxes and centres differ from reference values, over pixel phase. The reference is the truth, or
/// else the mean over linked views. A view that has neither has NaN residuals.
/// </summary>
internal sealed class PhaseErrors
{
    /// <summary>A p-value below this, which is 3σ, is taken for a real effect.</summary>
    public const double Significance = 0.003;

    /// <summary>The row of <see cref="Residuals"/>, and the entry of <see cref="Maps"/>, for relative flux.</summary>
    public const int FluxRow = 0;

    /// <summary>The row and the entry for x.</summary>
    public const int XRow = 1;

    /// <summary>The row and the entry for y.</summary>
    public const int YRow = 2;

    private const int RowCount = 3;

    // With fewer views, a frame's own flux scale and offset cannot be told from the errors of its stars.
    private const int LeastViewsInFrame = 10;

    /// <param name="measured">Each view's own measurement.</param>
    /// <param name="links">The links between the views.</param>
    /// <param name="truth">The true fluxes and centres, if they are known.</param>
    /// <param name="cells">The cells along each axis of the maps, or null to go by the number of stars.</param>
    public PhaseErrors(StarFit[] measured, LinkedViews links, StarFit[]? truth, int? cells)
    {
        var reference = truth ?? links.Means(measured);
        Phases = new Point[measured.Length];
        Residuals = new Grid(RowCount, measured.Length);
        for (var view = 0; view < measured.Length; view++)
        {
            var bestCenter = reference[view].Center.IsFinite ? reference[view].Center : measured[view].Center;
            Phases[view] = PixelPhases.Of(bestCenter);
            StoreRatioAndOffset(view, measured[view], reference[view]);
        }

        // A common flux scale and offset are not errors of pixel phase. Against the truth, all the views share
        // those of the ePSF. Against the means of linked views, each frame has its own.
        var usable = Enumerable.Range(0, measured.Length).Where(view => !double.IsNaN(Residuals[FluxRow, view]));
        foreach (var group in usable.GroupBy(view => truth is null ? links.FrameOf(view) : 0))
        {
            int[] views = [.. group];
            RemoveScaleAndOffset(views, canMeasureThem: truth is not null || views.Length >= LeastViewsInFrame);
        }

        Maps = [.. Enumerable.Range(0, RowCount).Select(row => PhaseMap.Of(Phases, Residuals.Row(row), cells))];
        Uniformity = PixelPhases.Uniformity(measured);
    }

    /// <summary>The best estimate of each view's phase.</summary>
    public Point[] Phases { get; }

    /// <summary>The errors in relative flux, x and y as three rows, with a column for each view.</summary>
    public Grid Residuals { get; }

    /// <summary>The map of each row, or null where the residuals are too few.</summary>
    public PhaseMap?[] Maps { get; }

    /// <summary>The p-value of the test that the measured phases are uniform.</summary>
    public double Uniformity { get; }

    /// <summary>Whether any map shows an error. Where there are no maps, whether the phases are bunched.</summary>
    public bool AreSignificant() =>
        Maps[FluxRow] is null ? Uniformity < Significance : Maps.Any(map => map?.PValue() < Significance);

    private void StoreRatioAndOffset(int view, in StarFit measured, in StarFit reference)
    {
        var ratio = measured.Flux / reference.Flux;
        var offset = measured.Center - reference.Center;
        var isUsable = measured.IsGood && double.IsFinite(ratio) && offset.IsFinite;
        Residuals[FluxRow, view] = isUsable ? ratio : double.NaN;
        Residuals[XRow, view] = isUsable ? offset.X : double.NaN;
        Residuals[YRow, view] = isUsable ? offset.Y : double.NaN;
    }

    /// <summary>Turns the ratios and offsets of some views into errors about their medians.</summary>
    private void RemoveScaleAndOffset(int[] views, bool canMeasureThem)
    {
        var scale = canMeasureThem ? Median(FluxRow, views) : 1;
        var offset = canMeasureThem ? new Point(Median(XRow, views), Median(YRow, views)) : new Point(0, 0);
        foreach (var view in views)
        {
            Residuals[FluxRow, view] = Residuals[FluxRow, view] / scale - 1;
            Residuals[XRow, view] -= offset.X;
            Residuals[YRow, view] -= offset.Y;
        }
    }

    private double Median(int row, int[] views) =>
        Sorting.PartitionToMedian(Array.ConvertAll(views, view => Residuals[row, view]));
}
