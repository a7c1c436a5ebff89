using SpecialFunctions = MathNet.Numerics.SpecialFunctions;

namespace Epsf.Diagnostics;

/// <summary>The median of some residuals in each cell of pixel phase, over [-0.5, 0.5) along each axis.</summary>
internal sealed class PhaseMap
{
    // The median of fewer residuals would follow a single outlier.
    private const int LeastPerCell = 3;

    // The median of this many residuals has a quarter of the noise of one.
    private const int StarsPerCell = 25;

    // Two cells along an axis would hide an error that is symmetric about the middle of the pixel.
    private const int LeastCellsPerAxis = 3;

    // Errors change smoothly with phase, so finer cells would only add noise.
    private const int MostCellsPerAxis = 10;

    // This many give the noise's typical amplitude to several per cent.
    private const int Shuffles = 25;

    // The residuals in the order of their cells, and the range of that array which each cell has.
    private readonly double[] residuals;
    private readonly Cell[] cells;

    private PhaseMap(double[] residuals, Cell[] cells, int cellsPerAxis)
    {
        this.residuals = residuals;
        this.cells = cells;
        Medians = new Grid(cellsPerAxis, cellsPerAxis);
        FindMedians([.. residuals], Medians.Values);
        Amplitude = PeakToPeak(Medians.Values);
    }

    /// <summary>The median in each cell. It is NaN in a cell with too few stars.</summary>
    public Grid Medians { get; }

    /// <summary>The largest median minus the least.</summary>
    public double Amplitude { get; }

    /// <summary>Maps the finite residuals, or returns null if fewer than two cells have enough of them.</summary>
    /// <param name="phases">The pixel phase of each star.</param>
    /// <param name="values">The residual of each star.</param>
    /// <param name="cellsPerAxis">The cells along each axis, or null for about 25 stars in a cell.</param>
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

        var affordable = (int)Math.Sqrt(usable.Count / StarsPerCell);
        var side = cellsPerAxis ?? Math.Clamp(affordable, LeastCellsPerAxis, MostCellsPerAxis);
        var byCell = usable.ToLookup(star => CellOf(star.Phase, side), star => star.Value);
        var residuals = new List<double>();
        var cells = new Cell[side * side];
        for (var i = 0; i < cells.Length; i++)
        {
            var start = residuals.Count;
            if (byCell[i].Count() >= LeastPerCell)
            {
                residuals.AddRange(byCell[i]);
            }

            cells[i] = new Cell(start, residuals.Count);
        }

        return cells.Count(cell => cell.Count > 0) >= 2 ? new PhaseMap([.. residuals], cells, side) : null;
    }

    /// <summary>
    /// The amplitude that noise alone would give: its median over random shuffles of the noise among the cells.
    /// The difference of two residuals in one cell, over √2, is noise whatever that cell's bias.
    /// </summary>
    public double NoiseAmplitude()
    {
        var noise = new double[residuals.Length];
        foreach (var cell in cells)
        {
            for (var i = cell.Start; i < cell.End; i++)
            {
                var next = i + 1 < cell.End ? i + 1 : cell.Start;
                noise[i] = (residuals[i] - residuals[next]) / Math.Sqrt(2);
            }
        }

        // A fixed seed makes the answer repeatable.
        var random = new Random(0);
        var medians = new double[cells.Length];
        var amplitudes = new double[Shuffles];
        for (var shuffle = 0; shuffle < Shuffles; shuffle++)
        {
            random.Shuffle(noise);
            FindMedians(noise, medians);
            amplitudes[shuffle] = PeakToPeak(medians);
        }

        return Sorting.PartitionToMedian(amplitudes);
    }

    /// <summary>The chance that noise alone would set the cells this far apart, by Kruskal and Wallis's test.</summary>
    /// <remarks>
    /// Let r be the ranks of the n residuals, minus their mean. Then H = (n - 1) Σ_cells [(Σ r)² / count] / Σ r²
    /// follows a χ² distribution, with one degree of freedom fewer than there are filled cells.
    /// </remarks>
    public double PValue()
    {
        var ranks = CenteredRanks(residuals);
        var filled = Array.FindAll(cells, cell => cell.Count > 0);
        var betweenCells = 0.0;
        foreach (var cell in filled)
        {
            betweenCells += Math.Pow(ranks[cell.Start..cell.End].Sum(), 2) / cell.Count;
        }

        if (betweenCells == 0)
        {
            return 1;
        }

        var h = (ranks.Length - 1) * betweenCells / Simd.Dot(ranks, ranks);
        var degreesOfFreedom = filled.Length - 1;
        return SpecialFunctions.GammaUpperRegularized(degreesOfFreedom / 2.0, h / 2);
    }

    /// <summary>The cell of a phase, counted by rows.</summary>
    private static int CellOf(Point phase, int side)
    {
        var row = Math.Clamp((int)((phase.Y + 0.5) * side), 0, side - 1);
        var column = Math.Clamp((int)((phase.X + 0.5) * side), 0, side - 1);
        return row * side + column;
    }

    /// <summary>The rank of each value, minus the mean rank. Equal values share the mean of their ranks.</summary>
    private static double[] CenteredRanks(double[] values)
    {
        double[] sorted = [.. values];
        int[] order = [.. Enumerable.Range(0, values.Length)];
        Array.Sort(sorted, order);

        var ranks = new double[values.Length];
        var first = 0;
        while (first < sorted.Length)
        {
            var end = first + 1;
            while (end < sorted.Length && sorted[end] == sorted[first])
            {
                end++;
            }

            foreach (var index in order.AsSpan(first..end))
            {
                ranks[index] = (first + end - values.Length) / 2.0;
            }

            first = end;
        }

        return ranks;
    }

    /// <summary>The largest value minus the least, ignoring NaN.</summary>
    private static double PeakToPeak(ReadOnlySpan<double> values)
    {
        var least = double.NaN;
        var largest = double.NaN;
        foreach (var value in values)
        {
            least = double.MinNumber(least, value);
            largest = double.MaxNumber(largest, value);
        }

        return largest - least;
    }

    /// <summary>Writes the median of each cell. This reorders the values within each cell.</summary>
    private void FindMedians(Span<double> values, Span<double> medians)
    {
        for (var i = 0; i < cells.Length; i++)
        {
            var inCell = values[cells[i].Start..cells[i].End];
            medians[i] = inCell.IsEmpty ? double.NaN : Sorting.PartitionToMedian(inCell);
        }
    }

    private readonly record struct Cell(int Start, int End)
    {
        public int Count => End - Start;
    }
}
