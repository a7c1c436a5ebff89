namespace Epsf.Joint.Views;

/// <summary>One pixel's residual, as a measurement of its variance.</summary>
/// <param name="Square">The squared residual, over the freedom.</param>
/// <param name="Stated">The caller's variance.</param>
/// <param name="Light">The model, or 0 if that is negative.</param>
/// <param name="Freedom">1 less the pixel's leverage in its star's fit, or 0 for no sample.</param>
internal readonly record struct NoiseSample(double Square, double Stated, double Light, double Freedom);

/// <summary>Estimates the five coefficients of the <see cref="NoiseModel"/> from samples of the residuals.</summary>
/// <remarks>
/// The variance is linear in the coefficients: v = θ·x, with x = (σ², m, m², m p, p²). Fisher scoring for Gaussian
/// residuals r is then a regression of r² on x, with weights 1 / v² from the last θ. It solves
/// Σ (x / v)(x / v)ᵀ θ = Σ (x / v) r² / v. Here r² / v is capped against outliers, and no coefficient may be negative.
/// </remarks>
internal sealed class NoiseEstimator
{
    private const int Coefficients = 5;

    // Five numbers need no more samples than these, so the time that they take has a limit.
    private const int SamplesPerView = 48;
    private const int MostViews = 4000;

    // The views are summed in parts of this size, so that the result does not depend on the threads.
    private const int ViewsPerPart = 32;

    // The rounds of scoring. Each estimate starts from the last, so only the first needs many.
    private const int Rounds = 3;
    private const int FirstRounds = 6;

    // The sweeps of coordinate descent in a round. The terms are much alike, so it converges slowly.
    private const int Sweeps = 60;

    // A squared residual counts for at most this many variances, so that outliers add little.
    private const double Cap = 4;

    // The mean of min(χ², Cap) with one degree of freedom. Dividing by it undoes the cap's bias.
    private const double CappedMean = 0.9205;

    // A coefficient may fall to this fraction in a round. A step may overshoot, and a variance near zero would make
    // outliers of all the pixels that it covers.
    private const double SteepestFall = 0.1;

    // The most that stars are taken to differ, as a fraction of the peak. More would leave the core with so little
    // weight that the ePSF would miss all the stars there.
    private const double MostStarScatter = 0.1;

    // With this many views, that limit is halved. A few stars cannot tell their own differences from detail that the
    // ePSF has yet to take up.
    private const int ViewsForHalfScatter = 30;

    // Terms are clearly needed if they lower the regression's χ² by this much, which is 4σ.
    private const double ClearChiSquare = 16;

    private readonly WorkerTeam team;
    private readonly NoiseSample[] samples;
    private readonly int[] sampledViews;
    private readonly int?[] slotOfView;

    public NoiseEstimator(IReadOnlyList<View> views, WorkerTeam team)
    {
        this.team = team;

        // The views are taken evenly by flux, so that their order does not matter.
        var step = 1 + (views.Count - 1) / MostViews;
        var byFlux = Enumerable.Range(0, views.Count).OrderBy(i => views[i].Fit.Parameters.LogFlux);
        sampledViews = [.. byFlux.Where((_, rank) => rank % step == 0).Order()];
        samples = new NoiseSample[sampledViews.Length * SamplesPerView];
        slotOfView = new int?[views.Count];
        foreach (var (slot, view) in sampledViews.Index())
        {
            slotOfView[view] = slot;
        }
    }

    /// <summary>Where a view's fit writes its samples. It is empty for a view that is not sampled.</summary>
    public Span<NoiseSample> SamplesOf(int view) =>
        slotOfView[view] is { } slot ? samples.AsSpan(slot * SamplesPerView, SamplesPerView) : [];

    /// <summary>A better model, from the samples as they stand.</summary>
    /// <param name="model">The model to start from.</param>
    /// <param name="views">The views.</param>
    /// <param name="isFirst">Whether the ePSF is only a guess, whose whole error must count as noise.</param>
    public NoiseModel Estimate(NoiseModel model, IReadOnlyList<View> views, bool isFirst)
    {
        if (isFirst)
        {
            // The extra zero gives a median even if there is no sample.
            var ratios = samples.Where(sample => sample.Freedom > 0).Select(sample => sample.Square / sample.Stated);
            model = model with { Stated = Sorting.PartitionToMedian([.. ratios, 0]) };
        }

        for (var round = 1; round < (isFirst ? FirstRounds : Rounds); round++)
        {
            model = Solve(SumEquations(model, views), model, Coefficients);
        }

        // The last round's equations also say which terms are needed.
        var equations = SumEquations(model, views);
        model = Solve(equations, model, Coefficients);

        var usedViews = views.Count(view => view.IsUsed);
        var clearScatter = ClearScatter(equations, model);
        model = isFirst ? model : WithLimitedScatter(model, usedViews);
        return model.WithClearScatter(Math.Min(clearScatter, model.StarScatter), usedViews);
    }

    /// <summary>
    /// The scatter by the fewest terms that fit about as well as all five. Among stars of like flux, e p² imitates the
    /// sky's noise, and the terms in m imitate photon noise.
    /// </summary>
    private static double ClearScatter(Regression equations, NoiseModel full)
    {
        var withoutFloor = full with { PeakSquared = 0 };
        var noiseOnly = withoutFloor with { LightSquared = 0, LightTimesPeak = 0 };
        NoiseModel[] models =
        [
            Solve(equations, noiseOnly, terms: 2),
            Solve(equations, withoutFloor, terms: 4),
            full,
        ];
        var limit = equations.ChiSquare(Theta(full)) + ClearChiSquare;
        return models.FirstOrDefault(model => equations.ChiSquare(Theta(model)) <= limit, full).StarScatter;
    }

    private static double[] Theta(NoiseModel model) =>
        [model.Stated, model.Photon, model.LightSquared, model.LightTimesPeak, model.PeakSquared];

    private static NoiseModel WithLimitedScatter(NoiseModel model, int usedViews)
    {
        var most = MostStarScatter * usedViews / (usedViews + ViewsForHalfScatter);
        var factor = Math.Min(Math.Pow(most / model.StarScatter, 2), 1);
        return model with
        {
            LightSquared = factor * model.LightSquared,
            LightTimesPeak = factor * model.LightTimesPeak,
            PeakSquared = factor * model.PeakSquared,
        };
    }

    /// <summary>Solves for the first few terms by coordinate descent from the last model. None goes negative.</summary>
    private static NoiseModel Solve(Regression equations, NoiseModel last, int terms)
    {
        var before = Theta(last);
        double[] theta = [.. before];
        for (var sweep = 0; sweep < Sweeps; sweep++)
        {
            for (var i = 0; i < terms; i++)
            {
                var unexplained = equations.Target(i);
                for (var j = 0; j < Coefficients; j++)
                {
                    unexplained -= equations.Normal(i, j) * theta[j];
                }

                if (equations.Normal(i, i) > 0)
                {
                    theta[i] = Math.Max(theta[i] + unexplained / equations.Normal(i, i), SteepestFall * before[i]);
                }
            }
        }

        return new NoiseModel(theta[0], theta[1], theta[2], theta[3], theta[4], last.Peak);
    }

    private Regression SumEquations(NoiseModel model, IReadOnlyList<View> views)
    {
        int[][] parts = [.. sampledViews.Chunk(ViewsPerPart)];
        var sums = new Regression[parts.Length];
        team.For(parts.Length, 1, (part, _) => sums[part] = SumEquations(model, views, parts[part]));
        return sums.Aggregate((a, b) => a + b);
    }

    private Regression SumEquations(NoiseModel model, IReadOnlyList<View> views, int[] part)
    {
        var ofStar = Vector256.Create(model.Photon, model.LightSquared, model.LightTimesPeak, model.Floor);
        var statedSquare = 0.0;
        var statedTarget = 0.0;
        Quad cross = default, starTarget = default;
        Quad row0 = default, row1 = default, row2 = default, row3 = default;
        foreach (var index in part)
        {
            var view = views[index];
            if (!(view.IsUsed && view.Weight > 0))
            {
                continue;
            }

            var peak = view.Flux * model.Peak;
            foreach (var (square, stated, light, freedom) in SamplesOf(index))
            {
                if (!(freedom > 0))
                {
                    continue;
                }

                var x = Vector256.Create(light, light * light, light * peak, peak * peak);
                var precision = 1 / (model.Stated * stated + Vector256.Dot(ofStar, x));
                var observed = double.MinNative(square * precision, Cap) * (1 / CappedMean);
                var weight = view.Weight * freedom;

                var statedPart = precision * stated;
                statedSquare += weight * statedPart * statedPart;
                statedTarget += weight * statedPart * observed;

                var starParts = precision * x;
                var weighted = weight * starParts;
                cross += statedPart * weighted;
                starTarget += observed * weighted;
                row0 += starParts[0] * weighted;
                row1 += starParts[1] * weighted;
                row2 += starParts[2] * weighted;
                row3 += starParts[3] * weighted;
            }
        }

        return new Regression(statedSquare, cross, new Matrix4(row0, row1, row2, row3), statedTarget, starTarget);
    }

    /// <summary>
    /// The 5 × 5 normal equations, in blocks. The stated variance's coefficient is apart, so that the four that
    /// depend on the star fill one vector.
    /// </summary>
    private sealed record Regression(
        double StatedSquare, Quad Cross, Matrix4 StarBlock, double StatedTarget, Quad StarTarget)
    {
        public static Regression operator +(Regression a, Regression b) => new(
            a.StatedSquare + b.StatedSquare,
            a.Cross + b.Cross,
            a.StarBlock + b.StarBlock,
            a.StatedTarget + b.StatedTarget,
            a.StarTarget + b.StarTarget);

        /// <summary>An element of the matrix. Only the lower triangle is read, so it is exactly symmetric.</summary>
        public double Normal(int i, int j) => (Math.Max(i, j), Math.Min(i, j)) switch
        {
            (0, 0) => StatedSquare,
            (var row, 0) => Cross[row - 1],
            var (row, column) => StarBlock[row - 1][column - 1],
        };

        public double Target(int i) => i == 0 ? StatedTarget : StarTarget[i - 1];

        /// <summary>χ² of some coefficients, less a constant. A squared residual over v has a variance of 2.</summary>
        public double ChiSquare(double[] theta)
        {
            var sum = 0.0;
            for (var i = 0; i < Coefficients; i++)
            {
                sum -= theta[i] * Target(i);
                for (var j = 0; j < Coefficients; j++)
                {
                    sum += theta[i] * Normal(i, j) * theta[j] / 2;
                }
            }

            return sum;
        }
    }
}
