using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Gridpoints;

/// <summary>
/// A caller's own outlier rejection. It receives the samples as [star, y, x], with NaN for missing ones,
/// and sets the outliers to NaN too.
/// </summary>
internal delegate void ExternalClip(Span<double> samples, Shape grid);

/// <summary>Estimates the correction to each gridpoint from the residual samples in its gridsection.</summary>
internal sealed class GridpointEstimator
{
    // photutils' gridsections reach this many pixels from their gridpoint, so they overlap.
    private const double OverlappingHalfWidth = 0.375;

    // A thread takes rows of a subgrid with about this many stars in all, so that a batch is worth handing out.
    private const int SamplesPerBatch = 2000;

    // With this many subgrids for each thread, whole subgrids already share the work evenly.
    private const int EnoughSubgridsPerThread = 4;

    private readonly ResidualSamples samples;
    private readonly SubgridAxis alongY;
    private readonly SubgridAxis alongX;
    private readonly GridpointEstimation estimation;
    private readonly GapFiller gaps;
    private readonly WorkerTeam team;
    private readonly int rowsPerBatch;

    // Each thread's samples, and the subgrid whose members they hold.
    private readonly Gridsections[] workers;
    private readonly int[] loadedSubgrids;

    // The samples as the caller's own clip sees them: [star, y, x].
    private double[] externalSamples = [];

    /// <param name="stars">The stars.</param>
    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="estimation">The estimator.</param>
    /// <param name="isWeighted">Whether samples are weighted by their inverse variance.</param>
    /// <param name="overlaps">Whether to take photutils' wide gridsections rather than the paper's.</param>
    /// <param name="team">The threads.</param>
    public GridpointEstimator(
        StarSample stars,
        Shape shape,
        Shape oversampling,
        GridpointEstimation estimation,
        bool isWeighted,
        bool overlaps,
        WorkerTeam team)
    {
        this.estimation = estimation;
        this.team = team;
        alongY = new(shape.Y, oversampling.Y, HalfWidth(oversampling.Y, overlaps));
        alongX = new(shape.X, oversampling.X, HalfWidth(oversampling.X, overlaps));
        samples = new(stars, alongY, alongX, isWeighted, team);
        workers = team.ForEachWorker(() => new Gridsections(stars.Count));
        loadedSubgrids = new int[team.Size];
        rowsPerBatch = RowsPerBatch(stars.Count);
        Correction = new(shape);
        Variance = new(shape);
        gaps = new(shape);
    }

    public SigmaClip? Clip { get; init; }

    /// <summary>Whether a noisy polynomial surface is preferred to a simpler one that is clearly biased.</summary>
    public bool WeighsBias { get; init; }

    public ExternalClip? ExternalClip { get; init; }

    /// <summary>What to add to each gridpoint.</summary>
    public Grid Correction { get; }

    /// <summary>The variance of each correction if the samples are weighted, and NaN at an empty gridsection.</summary>
    public Grid Variance { get; }

    private bool IsPlainMedian => estimation == GridpointEstimation.Median && !samples.IsWeighted;

    private int Subgrids => alongY.Oversampling * alongX.Oversampling;

    /// <summary>Sets <see cref="Correction"/> and <see cref="Variance"/>.</summary>
    /// <param name="model">The current ePSF.</param>
    /// <param name="peak">Its largest value.</param>
    public void Estimate(PixelSampler model, double peak)
    {
        samples.Subtract(model, peak);
        if (ExternalClip is not null)
        {
            ClipExternally(ExternalClip);
        }

        ForEachBlock(EstimateBlock);
        if (!gaps.TryFill(Correction))
        {
            throw BadInput.Error(
                "No star has a usable pixel. Check the masks and the weights, that not all are excluded, "
                + "and that each cutout holds a star with a positive flux.");
        }
    }

    /// <summary>Half the width of a gridsection, in grid steps.</summary>
    private static double HalfWidth(int oversampling, bool overlaps) =>
        overlaps && oversampling > 1 ? Math.Max(OverlappingHalfWidth * oversampling, 1) : 0.5;

    /// <summary>How many rows of a subgrid a thread takes at a time.</summary>
    private int RowsPerBatch(int stars)
    {
        // Threads that share a subgrid must each find its members, so they share only if subgrids are few.
        if (Subgrids >= EnoughSubgridsPerThread * team.Size)
        {
            return alongY.Length;
        }

        var halfSubgrid = (alongY.Length + 1) / 2;
        return Math.Clamp(SamplesPerBatch * Subgrids / stars, halfSubgrid, alongY.Length);
    }

    /// <summary>Copies all the samples into one array, and lets the caller's clip mark the outliers there.</summary>
    private void ClipExternally(ExternalClip clip)
    {
        var mostMembers = 1;
        for (var subgrid = 0; subgrid < Subgrids; subgrid++)
        {
            var (phaseY, phaseX) = Math.DivRem(subgrid, alongX.Oversampling);
            samples.FindMembers(phaseY, phaseX, workers[0]);
            mostMembers = Math.Max(mostMembers, workers[0].Count);
        }

        var length = BadInput.CheckedLength(
            (long)mostMembers * Correction.Shape.Area, "A custom clip", "Use fewer stars, or a smaller shape.");
        if (externalSamples.Length != length)
        {
            externalSamples = new double[length];
        }

        Array.Fill(externalSamples, double.NaN);
        ForEachBlock(ExportBlock);
        clip(externalSamples, Correction.Shape);
    }

    /// <summary>Gathers the samples of every block of gridsections in turn, on all threads, and calls back.</summary>
    private void ForEachBlock(Action<Gridsections, Block> body)
    {
        Array.Fill(loadedSubgrids, -1);
        team.For(Subgrids * alongY.Length, rowsPerBatch, (item, worker) =>
        {
            var sections = workers[worker];
            var (subgrid, row) = Math.DivRem(item, alongY.Length);
            var (phaseY, phaseX) = Math.DivRem(subgrid, alongX.Oversampling);
            if (loadedSubgrids[worker] != subgrid)
            {
                samples.FindMembers(phaseY, phaseX, sections);
                loadedSubgrids[worker] = subgrid;
            }

            // Some subgrids have one row fewer than the longest.
            var y = phaseY + row * alongY.Oversampling;
            if (y >= alongY.Gridpoints)
            {
                return;
            }

            var columns = alongX.LengthOf(phaseX);
            for (var column = 0; column < columns; column += Simd.Width)
            {
                samples.Gather(row, column, sections, withWeights: !IsPlainMedian);
                var x = phaseX + column * alongX.Oversampling;
                body(sections, new Block(y * alongX.Gridpoints + x, Math.Min(Simd.Width, columns - column)));
            }
        });
    }

    private void EstimateBlock(Gridsections sections, Block block)
    {
        if (ExternalClip is not null)
        {
            DropClipped(sections, block);
        }

        // The plain median does its own clipping, because it can often avoid sorting all the samples.
        var (value, variance) = IsPlainMedian ? Averages.Median(sections, Clip) : ClipAndEstimate(sections);
        WriteBlock(value, block, Correction.Values);
        WriteBlock(variance, block, Variance.Values);
    }

    private (Lanes Value, Lanes Variance) ClipAndEstimate(Gridsections sections)
    {
        var needsSorting = Clip is not null || estimation == GridpointEstimation.Median;
        var range = needsSorting ? sections.Sort(Clip) : default;
        if (Clip is not null)
        {
            sections.Keep(range);
        }

        return estimation switch
        {
            GridpointEstimation.Polyfit => PolynomialSurface.Fit(sections, samples.IsWeighted, WeighsBias),
            GridpointEstimation.Median => Averages.WeightedMedian(sections, range),
            _ => Averages.Mean(sections, byDistance: estimation == GridpointEstimation.WeightedMean),
        };
    }

    /// <summary>Copies a block's samples to the array for the caller's clip, with NaN for missing ones.</summary>
    private void ExportBlock(Gridsections sections, Block block)
    {
        var area = Correction.Shape.Area;
        for (var i = 0; i < sections.Count; i++)
        {
            var values = sections.Values[i];
            var exported = Vector.ConditionalSelect(Simd.IsFinite(values), values, new(double.NaN));
            WriteBlock(exported, block, externalSamples.AsSpan(i * area, area));
        }
    }

    /// <summary>Marks as missing the samples of a block that the caller's clip has rejected.</summary>
    private void DropClipped(Gridsections sections, Block block)
    {
        var area = Correction.Shape.Area;
        Span<double> clipped = stackalloc double[Simd.Width];
        for (var i = 0; i < sections.Count; i++)
        {
            for (var lane = 0; lane < block.Count; lane++)
            {
                clipped[lane] = externalSamples[i * area + block.First + lane * alongX.Oversampling];
            }

            var isKept = Simd.IsFinite(new(clipped));
            sections.Values[i] = Vector.ConditionalSelect(isKept, sections.Values[i], new(double.PositiveInfinity));
            sections.Weights[i] = Simd.Where(isKept, sections.Weights[i]);
        }
    }

    /// <summary>Writes each lane of a vector to its gridpoint.</summary>
    private void WriteBlock(Lanes values, Block block, Span<double> grid)
    {
        for (var lane = 0; lane < block.Count; lane++)
        {
            grid[block.First + lane * alongX.Oversampling] = values[lane];
        }
    }

    /// <summary>Consecutive gridpoints in one row of a subgrid, which are estimated together in one vector.</summary>
    /// <param name="First">The index of the first of them in the grid's values.</param>
    /// <param name="Count">How many there are. At the end of a row they do not fill the vector.</param>
    private readonly record struct Block(int First, int Count);
}
