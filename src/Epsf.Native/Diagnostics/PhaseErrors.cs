using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>
/// How measured fluxes and centres differ from better ones, over pixel phase. The better ones are the
/// truth, or else the means over linked views. A view that has neither has NaN residuals.
/// </summary>
internal sealed class PhaseErrors
{
    /// <summary>A p-value below this is taken for a real effect.</summary>
    public const double Significance = 0.003;

    // A frame with this many views has its own flux scale and offset, which are no errors of pixel phase.
    private const int LeastViewsInFrame = 10;

    /// <param name="measured">Each view's own measurement.</param>
    /// <param name="links">The links between the views.</param>
    /// <param name="truth">The true fluxes and centres, if they are known.</param>
    /// <param name="cells">The cells along each axis of the maps, or null to go by the number of stars.</param>
    public PhaseErrors(StarFit[] measured, LinkedViews links, StarFit[]? truth, int? cells)
    {
        var n = measured.Length;
        var better = truth ?? links.Means(measured);
        Phases = [.. measured.Select((fit, i) => PixelPhases.Of(better[i].Center.IsFinite ? better[i].Center : fit.Center))];
        Residuals = new(3, n);
        for (var i = 0; i < n; i++)
        {
            var (ratio, offset) = (measured[i].Flux / better[i].Flux, measured[i].Center - better[i].Center);
            var isUsable = measured[i].IsGood && double.IsFinite(ratio) && offset.IsFinite;
            (Residuals[0, i], Residuals[1, i], Residuals[2, i]) = isUsable ? (ratio, offset.X, offset.Y) : (double.NaN, double.NaN, double.NaN);
        }

        foreach (var frame in Enumerable.Range(0, n).Where(i => !double.IsNaN(Residuals[0, i])).GroupBy(i => truth is null ? links.FrameOf(i) : 0))
        {
            RemoveConventions([.. frame], isMeasurable: truth is not null || frame.Count() >= LeastViewsInFrame);
        }

        Maps = [.. Enumerable.Range(0, 3).Select(row => PhaseMap.Of(Phases, Residuals.Row(row), cells))];
        Uniformity = PixelPhases.Uniformity(measured);
    }

    /// <summary>The best estimate of each view's phase.</summary>
    public Point[] Phases { get; }

    /// <summary>Rows of relative flux, x and y, with a column for each view.</summary>
    public Grid Residuals { get; }

    /// <summary>The map of each row.</summary>
    public PhaseMap?[] Maps { get; }

    /// <summary>The p-value of the measured phases' being uniform.</summary>
    public double Uniformity { get; }

    /// <summary>Whether any map shows an error. Where there are no maps, whether the phases are bunched.</summary>
    public bool AreSignificant() => Maps[0] is null ? Uniformity < Significance : Maps.Any(map => map!.PValue() < Significance);

    private void RemoveConventions(int[] views, bool isMeasurable)
    {
        for (var row = 0; row < 3; row++)
        {
            var typical = isMeasurable ? Sorting.PartitionToMedian(Array.ConvertAll(views, i => Residuals[row, i])) : row == 0 ? 1 : 0;
            foreach (var i in views)
            {
                Residuals[row, i] = row == 0 ? Residuals[row, i] / typical - 1 : Residuals[row, i] - typical;
            }
        }
    }
}
