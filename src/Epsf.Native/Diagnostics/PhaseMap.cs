using SpecialFunctions = MathNet.Numerics.SpecialFunctions;

namespace Epsf.Diagnostics;

/// <summary>The median of some residuals in each cell of pixel phase, over [-0.5, 0.5) along each axis.</summary>
internal sealed class PhaseMap
{
    // Two cells along an axis would hide an error that is symmetric about the middle of the pixel.
    private const int LeastPerCell = 3, StarsPerCell = 25, LeastCells = 3, MostCells = 10, Shuffles = 25;

    // Residuals in the order of their cells, and where each cell starts.
    private readonly double[] residuals;
    private readonly int[] starts;

    private PhaseMap(double[] residuals, int[] starts, int cells)
    {
        (this.residuals, this.starts) = (residuals, starts);
        Medians = new(cells, cells);
        Amplitude = Measure([.. residuals], Medians.Values);
    }

    /// <summary>NaN in a cell with too few stars.</summary>
    public Grid Medians { get; }

    /// <summary>The largest median minus the least.</summary>
    public double Amplitude { get; }

    /// <summary>The map of the finite residuals, or null if they are too few. By default a cell has about 25 stars.</summary>
    public static PhaseMap? Of(ReadOnlySpan<Point> phases, ReadOnlySpan<double> values, int? cellsPerAxis = null)
    {
        var usable = new List<(Point Phase, double Value)>();
        for (var i = 0; i < values.Length; i++)
        {
            if (double.IsFinite(values[i]) && phases[i].IsFinite)
            {
                usable.Add((phases[i], values[i]));
            }
        }

        var cells = cellsPerAxis ?? Math.Clamp((int)Math.Sqrt(usable.Count / StarsPerCell), LeastCells, MostCells);
        var byCell = usable.ToLookup(star => Cell(star.Phase.Y) * cells + Cell(star.Phase.X), star => star.Value);
        var (residuals, starts) = (new List<double>(), new int[cells * cells + 1]);
        for (var cell = 0; cell < cells * cells; cell++)
        {
            residuals.AddRange(byCell[cell].Count() >= LeastPerCell ? byCell[cell] : []);
            starts[cell + 1] = residuals.Count;
        }

        return starts.Distinct().Count() > 2 ? new([.. residuals], starts, cells) : null;

        int Cell(double phase) => Math.Clamp((int)((phase + 0.5) * cells), 0, cells - 1);
    }

    /// <summary>
    /// The amplitude that noise alone would give: the median over random deals of the noise to the cells.
    /// The difference of two residuals in one cell, over √2, is noise whatever that cell's bias.
    /// </summary>
    public double NoiseAmplitude()
    {
        var noise = new double[residuals.Length];
        for (var cell = 0; cell < starts.Length - 1; cell++)
        {
            for (var i = starts[cell]; i < starts[cell + 1]; i++)
            {
                noise[i] = (residuals[i] - residuals[i + 1 < starts[cell + 1] ? i + 1 : starts[cell]]) / Math.Sqrt(2);
            }
        }

        var (random, amplitudes, medians) = (new Random(0), new double[Shuffles], new double[starts.Length - 1]);
        for (var deal = 0; deal < Shuffles; deal++)
        {
            random.Shuffle(noise);
            amplitudes[deal] = Measure(noise, medians);
        }

        return Sorting.PartitionToMedian(amplitudes);
    }

    /// <summary>The chance that noise alone would set the cells this far apart, by Kruskal and Wallis's test on ranks.</summary>
    public double PValue()
    {
        var (n, sorted) = (residuals.Length, (double[])residuals.Clone());
        var (order, ranks) = (Enumerable.Range(0, n).ToArray(), new double[n]);
        Array.Sort(sorted, order);
        for (int first = 0, end = 0; first < n; first = end)
        {
            while (end < n && sorted[end] == sorted[first])
            {
                end++;
            }

            for (var i = first; i < end; i++)
            {
                ranks[order[i]] = (first + end - n) / 2.0;
            }
        }

        var (between, freedom) = (0.0, -1);
        foreach (var (start, end) in starts.Zip(starts.Skip(1)).Where(cell => cell.Second > cell.First))
        {
            (between, freedom) = (between + Math.Pow(ranks[start..end].Sum(), 2) / (end - start), freedom + 1);
        }

        return between > 0 ? SpecialFunctions.GammaUpperRegularized(freedom / 2.0, (n - 1) * between / Simd.Dot(ranks, ranks) / 2) : 1;
    }

    private double Measure(Span<double> values, Span<double> medians)
    {
        double least = double.NaN, most = double.NaN;
        for (var cell = 0; cell < medians.Length; cell++)
        {
            medians[cell] = starts[cell + 1] > starts[cell] ? Sorting.PartitionToMedian(values[starts[cell]..starts[cell + 1]]) : double.NaN;
            (least, most) = (double.MinNumber(least, medians[cell]), double.MaxNumber(most, medians[cell]));
        }

        return most - least;
    }
}
