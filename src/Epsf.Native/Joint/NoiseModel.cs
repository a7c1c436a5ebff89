namespace Epsf.Joint;

/// <summary>
/// A pixel's variance, as a σ² + b m + c m² + d m p + e p², with the five estimated from residuals.
/// Here σ² is the caller's variance, or 1; m is the star's light in the pixel, and p its peak.
/// The second term is photon noise, and the last three are the differences between real stars.
/// </summary>
internal sealed class NoiseModel
{
    /// <summary>The pixels that a view may add to the estimate.</summary>
    public const int SamplesPerView = 48;

    private const int Terms = 5, Rounds = 3, MostViews = 4000, ViewsPerPart = 32, Sweeps = 60, TellingViews = 30;

    // A squared residual counts for at most this many variances. The second is the mean of min(χ², Cap).
    private const double Cap = 4, CappedMean = 0.9205;

    // A step may overshoot, and a variance near zero would make outliers of all the pixels that it covers.
    private const double SteepestFall = 0.1;

    // In fractions of the peak: the spline's own error, that of the first Gaussian, and the most that stars may differ.
    private const double LeastError = 2e-5, FirstError = 0.03, MostScatter = 0.3;

    private readonly double[] terms = new double[Terms];
    private readonly WorkerTeam team;
    private readonly Sample[] samples;
    private readonly int[] sampled, slots;

    public NoiseModel(View[] views, WorkerTeam team)
    {
        this.team = team;

        // The views are taken evenly by flux, so that their order does not matter.
        var step = 1 + (views.Length - 1) / MostViews;
        sampled = [.. Enumerable.Range(0, views.Length).OrderBy(i => views[i].Own[0]).Where((_, rank) => rank % step == 0).Order()];
        (samples, slots) = (new Sample[sampled.Length * SamplesPerView], [.. views.Select(_ => -1)]);
        foreach (var (slot, view) in sampled.Index())
        {
            slots[view] = slot;
        }

        (terms[3], terms[4]) = (9 * FirstError * FirstError, FirstError * FirstError);
    }

    /// <summary>The ePSF's peak.</summary>
    public double Peak { get; set; }

    /// <summary>The RMS difference between stars at the peak, as a fraction of it.</summary>
    public double StarScatter => Math.Sqrt(terms[2] + terms[3] + terms[4]);

    public Variance For(double flux)
    {
        var peak = flux * Peak;
        return new(terms[0], terms[1] + terms[3] * peak, terms[2], (terms[4] + LeastError * LeastError) * peak * peak);
    }

    /// <summary>Where a view writes its samples. It is empty for one that is passed over.</summary>
    public Span<Sample> SamplesOf(int view) => slots[view] >= 0 ? samples.AsSpan(slots[view] * SamplesPerView, SamplesPerView) : [];

    /// <summary>Fisher scoring on the capped squares, with no term negative. The first time, the ePSF is only a guess.</summary>
    public void Estimate(View[] views, bool isFirst)
    {
        var parts = new Grid(1 + (sampled.Length - 1) / ViewsPerPart, Terms * Terms + Terms);
        if (isFirst)
        {
            terms[0] = Sorting.PartitionToMedian([.. samples.Where(sample => sample.Freedom > 0).Select(sample => sample.Square / sample.Stated), 0]);
        }

        for (var round = 0; round < (isFirst ? 2 : 1) * Rounds; round++)
        {
            team.For(parts.Rows, 1, (part, _) => Score(views, sampled.AsSpan(part * ViewsPerPart, Math.Min(ViewsPerPart, sampled.Length - part * ViewsPerPart)), parts.Row(part)));
            for (var part = 1; part < parts.Rows; part++)
            {
                Simd.AddScaled(parts.Row(0), 1, parts.Row(part));
            }

            Minimize(parts.Row(0), parts.Row(0)[(Terms * Terms)..]);
        }

        // A few stars cannot tell their differences from detail that the ePSF has yet to take up.
        var count = views.Count(view => view.IsUsed);
        var most = MostScatter * count / (count + TellingViews);
        Simd.Scale(terms.AsSpan(2), isFirst ? 1 : Math.Min(Math.Pow(most / StarScatter, 2), 1));
    }

    /// <summary>Writes some views' normal equations, and then their right-hand side. The first term is apart, and the other four are a vector.</summary>
    private void Score(View[] views, ReadOnlySpan<int> chosen, Span<double> sums)
    {
        Quad others = Vector256.Create(terms[1], terms[2], terms[3], terms[4] + LeastError * LeastError), cross = default, target = default;
        Quad row0 = default, row1 = default, row2 = default, row3 = default;
        double first = 0, firstTarget = 0;
        foreach (var view in chosen)
        {
            var (peak, weight) = (views[view].Flux * Peak, views[view].IsUsed ? views[view].Weight : 0);
            foreach (var (square, stated, light, freedom) in weight > 0 ? SamplesOf(view) : [])
            {
                if (freedom > 0)
                {
                    var x = Vector256.Create(light, light * light, light * peak, peak * peak);
                    var precision = 1 / (terms[0] * stated + Vector256.Dot(others, x));
                    var (seen, share, u) = (double.MinNative(square * precision, Cap) * (1 / CappedMean), weight * freedom, precision * stated);
                    Quad v = precision * x, weighted = share * v;
                    (first, firstTarget, cross, target) = (first + share * u * u, firstTarget + share * u * seen, cross + u * weighted, target + seen * weighted);
                    (row0, row1, row2, row3) = (row0 + v[0] * weighted, row1 + v[1] * weighted, row2 + v[2] * weighted, row3 + v[3] * weighted);
                }
            }
        }

        var block = new Matrix4(row0, row1, row2, row3);
        (sums[0], sums[Terms * Terms]) = (first, firstTarget);
        for (var i = 1; i < Terms; i++)
        {
            (sums[i * Terms], sums[Terms * Terms + i]) = (cross[i - 1], target[i - 1]);
            block[i - 1].CopyTo(sums[(i * Terms + 1)..]);
        }
    }

    /// <summary>Coordinate descent, on the lower triangle of the normal equations.</summary>
    private void Minimize(ReadOnlySpan<double> normal, ReadOnlySpan<double> target)
    {
        double[] before = [.. terms];
        for (var step = 0; step < Sweeps * Terms; step++)
        {
            var (i, excess) = (step % Terms, target[step % Terms]);
            for (var j = 0; j < Terms; j++)
            {
                excess -= normal[Math.Max(i, j) * Terms + Math.Min(i, j)] * terms[j];
            }

            terms[i] = normal[i * Terms + i] > 0 ? Math.Max(terms[i] + excess / normal[i * Terms + i], SteepestFall * before[i]) : terms[i];
        }
    }

    /// <param name="Square">The squared residual, over the freedom.</param>
    /// <param name="Stated">The caller's variance.</param>
    /// <param name="Light">The model, if positive.</param>
    /// <param name="Freedom">1 less the pixel's leverage in its star's fit, or 0 for no sample.</param>
    internal readonly record struct Sample(double Square, double Stated, double Light, double Freedom);

    /// <summary>The model for a star of some flux.</summary>
    internal readonly record struct Variance(double OfStated, double Linear, double Quadratic, double Constant)
    {
        public Lanes At(Lanes stated, Lanes model)
        {
            var light = Vector.MaxNative(model, Lanes.Zero);
            return OfStated * stated + (new Lanes(Linear) + Quadratic * light) * light + new Lanes(Constant);
        }
    }
}
