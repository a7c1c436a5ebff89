namespace Epsf.Finding;

/// <summary>An image's sky: a coarse mesh of medians, plus a Gaussian-weighted mean of what that mesh leaves.</summary>
/// <remarks>
/// The mesh follows a gradient without bias, even at an edge. The mean follows nebulosity, and is less noisy.
/// Both are measured on the residuals, so stars that are known do not raise them.
/// </remarks>
internal sealed class Sky
{
    // The Gaussian's σ is at least this many widths of the ePSF, so that it cannot take a star's light.
    private const double LeastSigmaInWidths = 2.5;

    // The mean is taken over blocks, of which this many make one σ.
    private const double BlocksPerSigma = 2;
    private const double ReachInSigmas = 3;

    // A pixel further than this many σ from the sky is on a star that is not yet known.
    private const double OutlierSigmas = 3;

    // Where the mean has less weight than this many typical pixels, it fades into the mesh.
    private const double LeastPixels = 2;

    // The mesh's slope goes on to the image's edge, which is this many cells beyond the outer ones' middles.
    private const double MeshOvershoot = 0.5;

    private const int RowsPerBatch = 32;

    private readonly Shape image;
    private readonly SkyMesh mesh;
    private readonly double[] kernel;
    private readonly bool isMeasured;
    private readonly CellImage details;

    /// <param name="image">The image's shape.</param>
    /// <param name="footprint">The size of its stars.</param>
    /// <param name="sigma">The Gaussian's σ in pixels, or null for an image whose sky is to be taken as zero.</param>
    public Sky(Shape image, Footprint footprint, double? sigma)
    {
        this.image = image;
        isMeasured = sigma is not null;
        var width = Math.Max(sigma ?? 0, LeastSigmaInWidths * footprint.Width);
        mesh = new SkyMesh(image, width);
        details = new CellImage(image, width / BlocksPerSigma);
        var reach = (int)(ReachInSigmas * BlocksPerSigma);
        var steps = Enumerable.Range(-reach, 2 * reach + 1);
        kernel = [.. steps.Select(i => Math.Exp(-0.5 * Math.Pow(i / BlocksPerSigma, 2)))];
        Levels = new Grid(image);
    }

    /// <summary>The sky at each pixel.</summary>
    public Grid Levels { get; }

    /// <summary>The scatter of the residuals' pixels.</summary>
    public CellImage Scatter => mesh.Noise;

    /// <summary>Measures the sky again, and changes the residuals to match.</summary>
    /// <param name="residuals">The pixels, minus this sky and the known stars.</param>
    /// <param name="weights">Their weights, 1 / σ.</param>
    /// <param name="isFirst">Whether no star is known yet. Only the mesh is then measured.</param>
    /// <param name="team">The threads.</param>
    public void Update(Grid residuals, Grid weights, bool isFirst, WorkerTeam team)
    {
        mesh.Update(residuals, weights, isMeasured, team);
        if (!isMeasured)
        {
            return;
        }

        if (!isFirst)
        {
            MeasureDetails(residuals, weights, team);
        }

        var coarse = team.ForEachWorker(() => new CellImage.Reader(mesh.Levels, MeshOvershoot));
        var fine = team.ForEachWorker(() => new CellImage.Reader(details, overshoot: 0));
        team.For(image.Y, RowsPerBatch, (y, worker) =>
        {
            var sky = coarse[worker].Row(y);
            if (!isFirst)
            {
                Simd.AddScaled(sky, 1, fine[worker].Row(y));
            }

            Replace(Levels.Row(y), sky, residuals.Row(y), weights.Row(y));
        });
    }

    /// <summary>Gives one row its new sky.</summary>
    private static void Replace(Span<double> levels, Span<double> sky, Span<double> residuals, Span<double> weights)
    {
        for (var x = 0; x < sky.Length; x += Simd.Width)
        {
            var isUsable = Vector.GreaterThan(Simd.LoadOverhanging(weights, x), Lanes.Zero);
            var change = Simd.Where(isUsable, Simd.LoadOverhanging(levels, x) - Simd.LoadOverhanging(sky, x));
            Simd.StoreOverhanging(Simd.LoadOverhanging(residuals, x) + change, residuals, x);
        }

        sky.CopyTo(levels);
    }

    /// <summary>For each block, Σ w² d and Σ w², where d is what the new mesh leaves of the sky.</summary>
    private (Grid Sums, Grid Totals) SumBlocks(Grid residuals, Grid weights, WorkerTeam team)
    {
        var sums = new Grid(details.Cells.Shape);
        var totals = new Grid(details.Cells.Shape);
        int[] ends = [.. Enumerable.Range(0, sums.Columns).Select(column => details.BoxOf(0, column).Right)];
        var readers = team.ForEachWorker(() => new CellImage.Reader(mesh.Levels, MeshOvershoot));
        var lines = team.ForEachWorker(() => new Grid(2, Simd.Padded(image.X)));
        team.For(sums.Rows, batch: 8, (row, worker) =>
        {
            var rows = details.BoxOf(row, 0);
            var byColumn = lines[worker];
            byColumn.Values.Clear();
            for (var y = rows.Top; y < rows.Bottom; y++)
            {
                var skyLeft = readers[worker].Row(y);
                Simd.Combine(skyLeft, -1, skyLeft, 1, Levels.Row(y));
                AddRow(byColumn, residuals.Row(y), weights.Row(y), skyLeft);
            }

            SumRuns(byColumn.Row(0), ends, sums.Row(row));
            SumRuns(byColumn.Row(1), ends, totals.Row(row));
        });
        return (sums, totals);
    }

    private static void AddRow(Grid byColumn, Span<double> residuals, Span<double> weights, Span<double> skyLeft)
    {
        var sums = byColumn.Row(0);
        var totals = byColumn.Row(1);
        for (var x = 0; x < residuals.Length; x += Simd.Width)
        {
            var residual = Simd.LoadOverhanging(residuals, x);
            var weight = Simd.LoadOverhanging(weights, x);
            var isSky = Vector.LessThan(Vector.Abs(residual * weight), new Lanes(OutlierSigmas));
            var share = Simd.Where(isSky, weight * weight);
            Simd.Store(Simd.Load(sums, x) + share * (residual + Simd.LoadOverhanging(skyLeft, x)), sums, x);
            Simd.Store(Simd.Load(totals, x) + share, totals, x);
        }
    }

    /// <summary>Sums a row in runs, each up to the next of some ends.</summary>
    private static void SumRuns(Span<double> row, int[] ends, Span<double> sums)
    {
        var x = 0;
        for (var run = 0; run < ends.Length; run++)
        {
            var sum = 0.0;
            for (; x < ends[run]; x++)
            {
                sum += row[x];
            }

            sums[run] = sum;
        }
    }

    /// <summary>The mesh is new, and the levels and the residuals are still those of the sky before.</summary>
    private void MeasureDetails(Grid residuals, Grid weights, WorkerTeam team)
    {
        var (sums, totals) = SumBlocks(residuals, weights, team);
        var typicalPixel = Math.Max(Sorting.PartitionToMedian(totals.Clone().Values), double.Epsilon)
            * sums.Shape.Area / image.Area;
        sums = Smoothed(Smoothed(sums).Transposed()).Transposed();
        totals = Smoothed(Smoothed(totals).Transposed()).Transposed();
        for (var i = 0; i < sums.Values.Length; i++)
        {
            var weight = totals.Values[i] + LeastPixels * typicalPixel;
            details.Cells.Values[i] = totals.Values[i] > 0 ? sums.Values[i] / weight : 0;
        }
    }

    /// <summary>Convolves each column with the Gaussian.</summary>
    private Grid Smoothed(Grid cells)
    {
        var reach = kernel.Length / 2;
        var result = new Grid(cells.Shape);
        for (var y = 0; y < cells.Rows; y++)
        {
            for (var other = Math.Max(y - reach, 0); other <= Math.Min(y + reach, cells.Rows - 1); other++)
            {
                Simd.AddScaled(result.Row(y), kernel[other - y + reach], cells.Row(other));
            }
        }

        return result;
    }
}
