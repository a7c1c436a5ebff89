using System.Runtime.InteropServices;
using Epsf.Fitting;

namespace Epsf.Finding;

/// <summary>The coarse sky of an image and its noise, as medians in cells.</summary>
/// <param name="image">The image's shape.</param>
/// <param name="detailSigma">The σ of the finer estimate that is added to this one, in pixels.</param>
internal sealed class SkyMesh(Shape image, double detailSigma)
{
    /// <summary>The σ of a Gaussian, over the median of its absolute values.</summary>
    public const double SigmaPerMedian = 1.4826;

    // A cell's side, in units of that σ.
    private const double CellInSigmas = 4;

    // A large cell is sampled, since this many pixels give a median good to a tenth of their noise.
    private const int EnoughPixels = 200;

    // The step between the sampled pixels is a whole number, so there can be up to about this many.
    private const int MostSampled = 3 * EnoughPixels;

    // A cell with fewer usable pixels than this takes the median of the other cells.
    private const int LeastPixels = 16;

    public CellImage Levels { get; } = new(image, CellInSigmas * detailSigma);

    public CellImage Noise { get; } = new(image, CellInSigmas * detailSigma);

    /// <summary>Measures the scatter of each cell's residuals, and may move its level by their median.</summary>
    public void Update(Grid residuals, Grid weights, bool movesLevels, WorkerTeam team)
    {
        var changes = new Grid(Levels.Cells.Shape);
        var noises = Noise.Cells;
        var samples = team.ForEachWorker(() => new double[MostSampled]);
        team.For(changes.Shape.Area, batch: 8, (cell, worker) =>
        {
            var box = Levels.BoxOf(cell / changes.Columns, cell % changes.Columns);
            var values = UsablePixels(box, residuals, weights, samples[worker]);
            changes.Values[cell] = double.NaN;
            noises.Values[cell] = double.NaN;
            if (values.Length >= LeastPixels)
            {
                changes.Values[cell] = Sorting.PartitionToMedian(values);
                noises.Values[cell] = Scatter(values, changes.Values[cell]);
            }
        });
        FillGaps(noises.Values, otherwise: 1);
        RaiseToNeighbors(noises);
        if (movesLevels)
        {
            Simd.AddScaled(Levels.Cells.Values, 1, changes.Values);
            FillGaps(Levels.Cells.Values, otherwise: 0);
        }
    }

    private static Span<double> UsablePixels(PixelBox box, Grid residuals, Grid weights, double[] samples)
    {
        var count = 0;
        var step = Math.Max(box.Shape.Area / EnoughPixels, 1) | 1;
        var start = box.Top % step;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            var values = residuals.Row(y)[box.Left..box.Right];
            var usable = weights.Row(y)[box.Left..box.Right];
            for (var x = start; x < values.Length && count < samples.Length; x += step)
            {
                samples[count] = values[x];
                count += usable[x] > 0 ? 1 : 0;
            }

            // Each row starts in another column, so that no column or colour is favoured.
            start = start + 1 < step ? start + 1 : 0;
        }

        return samples.AsSpan(0, count);
    }

    /// <summary>The σ of some values, which are overwritten. It is NaN if they are all the same.</summary>
    private static double Scatter(Span<double> values, double median)
    {
        var sum = 0.0;
        foreach (ref var value in values)
        {
            value = Math.Abs(value - median);
            sum += value;
        }

        // Where counts are few, most pixels equal the median, and only the mean shows the scatter.
        var scatter = SigmaPerMedian * Sorting.PartitionToMedian(values);
        scatter = scatter > 0 ? scatter : sum / values.Length;
        return scatter > 0 ? scatter : double.NaN;
    }

    /// <summary>A cell whose scatter is low by chance would give false stars, so none is under those around.</summary>
    private static void RaiseToNeighbors(Grid noises)
    {
        var measured = noises.Clone();
        var all = new PixelBox(0, 0, noises.Shape);
        var around = new List<double>();
        for (var cell = 0; cell < noises.Shape.Area; cell++)
        {
            var box = new PixelBox(cell / noises.Columns - 1, cell % noises.Columns - 1, new Shape(3, 3)).Within(all);
            around.Clear();
            for (var row = box.Top; row < box.Bottom; row++)
            {
                around.AddRange(measured.Row(row)[box.Left..box.Right]);
            }

            var typical = Sorting.PartitionToMedian(CollectionsMarshal.AsSpan(around));
            noises.Values[cell] = Math.Max(noises.Values[cell], typical);
        }
    }

    /// <summary>Replaces each NaN with the median of the other values, if there are any.</summary>
    public static void FillGaps(Span<double> values, double otherwise)
    {
        var known = Array.FindAll(values.ToArray(), double.IsFinite);
        var typical = known.Length > 0 ? Sorting.PartitionToMedian(known) : otherwise;
        foreach (ref var value in values)
        {
            value = double.IsFinite(value) ? value : typical;
        }
    }
}
