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
        var before = Levels.Clone();
        mesh.Update(residuals, weights, isMeasured, team);
        if (!isMeasured)
        {
            return;
        }

        mesh.Levels.Draw(Levels, overshoot: 0.5, team);
        if (!isFirst)
        {
            MeasureDetails(residuals, weights, before, team);
            details.Add(Levels, overshoot: 0, team);
        }

        for (var i = 0; i < before.Values.Length; i++)
        {
            residuals.Values[i] += weights.Values[i] > 0 ? before.Values[i] - Levels.Values[i] : 0;
        }
    }

    /// <summary>Levels holds the new mesh alone, and the residuals are still those of the sky before.</summary>
    private void MeasureDetails(Grid residuals, Grid weights, Grid before, WorkerTeam team)
    {
        var sums = new Grid(details.Cells.Shape);
        var totals = new Grid(details.Cells.Shape);
        team.For(sums.Rows, batch: 4, (row, _) =>
        {
            for (var column = 0; column < sums.Columns; column++)
            {
                var box = details.BoxOf(row, column);
                var sum = 0.0;
                var total = 0.0;
                for (var y = box.Top; y < box.Bottom; y++)
                {
                    for (var x = box.Left; x < box.Right; x++)
                    {
                        var weight = Math.Abs(residuals[y, x] * weights[y, x]) < OutlierSigmas ? weights[y, x] : 0;
                        sum += weight * weight * (residuals[y, x] + before[y, x] - Levels[y, x]);
                        total += weight * weight;
                    }
                }

                sums[row, column] = sum;
                totals[row, column] = total;
            }
        });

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
