using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Gridpoints;

/// <summary>A caller's own outlier rejection. It sets samples [star, y, x] to NaN, as the missing ones are.</summary>
internal delegate void ExternalClip(Span<double> samples, Shape grid);

/// <summary>Estimates the correction to each gridpoint from the residual samples in its gridsection.</summary>
internal sealed class GridpointEstimator
{
    // photutils' gridsections reach this many pixels from their gridpoint, so they overlap.
    private const double OverlappingReach = 0.375;
    private const int SamplesPerBatch = 2000;

    private readonly ResidualSamples samples;
    private readonly LatticeAxis alongY, alongX;
    private readonly GridpointEstimation estimation;
    private readonly WorkerTeam team;
    private readonly Gridsections[] workers;
    private readonly int[] loadedPhases;
    private readonly int rowsPerBatch;
    private readonly GapFiller gaps;
    private double[] cube = [];

    /// <param name="stars">The stars.</param>
    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="estimation">The estimator.</param>
    /// <param name="isWeighted">Whether samples are weighted by their inverse variance.</param>
    /// <param name="overlaps">Whether to take photutils' wide gridsections rather than the paper's.</param>
    /// <param name="team">The threads.</param>
    public GridpointEstimator(StarSample stars, Shape shape, Shape oversampling, GridpointEstimation estimation, bool isWeighted, bool overlaps, WorkerTeam team)
    {
        (this.estimation, this.team) = (estimation, team);
        (alongY, alongX) = (Axis(shape.Y, oversampling.Y), Axis(shape.X, oversampling.X));
        samples = new(stars, alongY, alongX, isWeighted, team);
        (workers, loadedPhases) = (team.ForEachWorker(() => new Gridsections(stars.Count)), new int[team.Size]);

        // Threads that share a lattice must each find its members, so they do that only if lattices are few.
        rowsPerBatch = oversampling.Area >= 4 * team.Size ? alongY.Length : Math.Clamp(SamplesPerBatch * oversampling.Area / stars.Count, (alongY.Length + 1) / 2, alongY.Length);
        (Correction, Variance, gaps) = (new(shape), new(shape), new(shape));

        LatticeAxis Axis(int size, int step) => new(size, step, overlaps && step > 1 ? Math.Max(OverlappingReach * step, 1) : 0.5);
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

    private int Rows => alongY.Oversampling * alongX.Oversampling * alongY.Length;

    public void Estimate(PixelSampler model, double peak)
    {
        samples.Subtract(model, peak);
        if (ExternalClip is not null)
        {
            ClipExternally(ExternalClip);
        }

        ForEachBlock(Estimate);
        if (!gaps.TryFill(Correction))
        {
            throw BadInput.Error("No star has a usable pixel. Check the masks and the weights, that not all are excluded, and that each cutout holds a star with a positive flux.");
        }
    }

    private void ClipExternally(ExternalClip clip)
    {
        var depth = 1;
        for (var phase = 0; phase < alongY.Oversampling * alongX.Oversampling; phase++)
        {
            samples.FindMembers(phase / alongX.Oversampling, phase % alongX.Oversampling, workers[0]);
            depth = Math.Max(depth, workers[0].Count);
        }

        var area = Correction.Shape.Area;
        cube = cube.Length == checked(depth * area) ? cube : new double[depth * area];
        Array.Fill(cube, double.NaN);
        ForEachBlock((sections, first, lanes) =>
        {
            for (var i = 0; i < sections.Count; i++)
            {
                Scatter(Vector.ConditionalSelect(Simd.IsFinite(sections.Values[i]), sections.Values[i], new(double.NaN)), cube.AsSpan(i * area + first), lanes);
            }
        });
        clip(cube, Correction.Shape);
    }

    /// <summary>Calls back with each vector of gridsections, the index of its first gridpoint and the lanes in use.</summary>
    private void ForEachBlock(Action<Gridsections, int, int> body)
    {
        Array.Fill(loadedPhases, -1);
        team.For(Rows, rowsPerBatch, (item, worker) =>
        {
            var (phase, row) = Math.DivRem(item, alongY.Length);
            var (phaseY, phaseX) = Math.DivRem(phase, alongX.Oversampling);
            if (loadedPhases[worker] != phase)
            {
                samples.FindMembers(phaseY, phaseX, workers[worker]);
                loadedPhases[worker] = phase;
            }

            var (y, columns) = (phaseY + row * alongY.Oversampling, (alongX.Gridpoints - phaseX + alongX.Oversampling - 1) / alongX.Oversampling);
            for (var column = 0; column < columns && y < alongY.Gridpoints; column += Simd.Width)
            {
                samples.Gather(row, column, workers[worker], withWeights: !IsPlainMedian);
                body(workers[worker], y * alongX.Gridpoints + phaseX + column * alongX.Oversampling, Math.Min(Simd.Width, columns - column));
            }
        });
    }

    private void Estimate(Gridsections sections, int first, int lanes)
    {
        if (ExternalClip is not null)
        {
            DropClipped(sections, first, lanes);
        }

        var range = !IsPlainMedian && (Clip is not null || estimation == GridpointEstimation.Median) ? sections.Sort(Clip) : default;
        if (Clip is not null && !IsPlainMedian)
        {
            sections.Keep(range);
        }

        var (value, variance) = estimation switch
        {
            GridpointEstimation.Polyfit => PolynomialSurface.Fit(sections, samples.IsWeighted, WeighsBias),
            GridpointEstimation.Median => IsPlainMedian ? Averages.Median(sections, Clip) : Averages.WeightedMedian(sections, range),
            _ => Averages.Mean(sections, byDistance: estimation == GridpointEstimation.WeightedMean),
        };
        Scatter(value, Correction.Values[first..], lanes);
        Scatter(variance, Variance.Values[first..], lanes);
    }

    private void DropClipped(Gridsections sections, int first, int lanes)
    {
        Span<double> clipped = stackalloc double[Simd.Width];
        for (var i = 0; i < sections.Count; i++)
        {
            for (var lane = 0; lane < lanes; lane++)
            {
                clipped[lane] = cube[i * Correction.Shape.Area + first + lane * alongX.Oversampling];
            }

            var isKept = Simd.IsFinite(new(clipped));
            sections.Values[i] = Vector.ConditionalSelect(isKept, sections.Values[i], new(double.PositiveInfinity));
            sections.Weights[i] = Simd.Where(isKept, sections.Weights[i]);
        }
    }

    private void Scatter(Lanes values, Span<double> lattice, int lanes)
    {
        for (var lane = 0; lane < lanes; lane++)
        {
            lattice[lane * alongX.Oversampling] = values[lane];
        }
    }
}
