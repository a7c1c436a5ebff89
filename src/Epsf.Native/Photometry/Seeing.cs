using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>Finds an image's seeing from its own bright stars, by Gauss-Newton with the stars' parameters eliminated.</summary>
internal static class Seeing
{
    private const int N = BlurredEpsf.Amplitudes, MaxSteps = 8, LeastStars = 3, MostStars = 300;
    private const double LeastSignal = 10;

    // A stretch and a round blur do much the same, so these priors decide between them. The blur is the truer for pixels with gaps.
    private static readonly double[] PriorSigma = [0.02, 0.05, 0.05, 0.05];
    private static readonly double[] LongestStep = [0.2, 0.08, 0.04, 0.08], Least = [-1, -0.1, -0.2, -0.1], Most = [1, 0.6, 0.2, 0.6];

    /// <summary>The ePSF in the image's seeing, or as it is if too few stars show that.</summary>
    public static EpsfField Match(Scene scene, Measurement[] stars, Point middle, double fwhm, WorkerTeam team)
    {
        int[] groups = [.. stars.Where(star => star.Cautions == Cautions.None && star.Flux > LeastSignal * star.FluxError)
            .OrderByDescending(star => star.Flux).Take(MostStars).Select(star => star.Group).Distinct()];
        if (groups.Length < LeastStars)
        {
            return scene.Epsf;
        }

        var amplitudes = new double[N];
        Measurement[] known = [.. stars], results = [.. stars];
        for (var (step, isSettled) = (0, false); ; step++)
        {
            var epsf = new BlurredEpsf(scene.Epsf, middle, fwhm, amplitudes);
            if (isSettled || step == MaxSteps)
            {
                return epsf;
            }

            var (modes, trial, evidence) = (epsf.Derivatives(), scene with { Epsf = epsf }, new Evidence[groups.Length]);
            var fitters = team.ForEachWorker(() => new GroupFitter(trial));
            team.For(groups.Length, 8, (i, worker) =>
            {
                fitters[worker].Fit(groups[i], known, results);
                evidence[i] = Weigh(fitters[worker], scene, groups[i], results, modes);
            });
            results.CopyTo(known, 0);
            isSettled = Step(amplitudes, Array.FindAll(evidence, part => part.Misfit > 0));
        }
    }

    /// <summary>A group's normal equations for the amplitudes.</summary>
    private static Evidence Weigh(GroupFitter fitter, Scene scene, int group, Measurement[] stars, EpsfModel[] modes)
    {
        var members = scene.Groups.Members(group);
        var (vectors, light, scales) = (new Grid(N, fitter.Pixels.Length), new double[3 * fitter.Pixels.Length], new double[3 * members.Length]);
        for (var k = 0; k < members.Length; k++)
        {
            var star = stars[members[k]];
            scales[3 * k] = fitter.Model.FluxUnit(k);
            scales[3 * k + 1] = scales[3 * k + 2] = scene.Targets[members[k]].IsForced ? 0 : star.Flux;
            for (var mode = 0; mode < N; mode++)
            {
                fitter.Pixels.Sample(modes[mode], star.Position, light);
                Simd.AddScaled(vectors.Row(mode), star.Flux, light.AsSpan(0, vectors.Columns));
            }
        }

        var (normal, target) = (new double[N * N], new double[N]);
        for (var i = 0; i < N; i++)
        {
            fitter.RemoveImitable(vectors.Row(i), scales);
            target[i] = Simd.Dot(vectors.Row(i), fitter.Model.Residuals);
            for (var j = 0; j <= i; j++)
            {
                normal[i * N + j] = Simd.Dot(vectors.Row(i), vectors.Row(j));
            }
        }

        var misfit = Simd.Dot(fitter.Model.Residuals, fitter.Model.Residuals) / Math.Max(fitter.Pixels.Count - scales.Length, 1);
        return new(normal, target, double.IsFinite(stars[members[0]].FluxError) ? misfit : 0);
    }

    /// <summary>Moves the amplitudes, and says whether they have settled. A group weighs less for fitting worse than the median one.</summary>
    private static bool Step(double[] amplitudes, Evidence[] evidence)
    {
        const double Negligible = 2e-4;
        double[] normal = new double[N * N], move = new double[N];
        var typical = evidence.Length > 0 ? Sorting.PartitionToMedian(Array.ConvertAll(evidence, part => part.Misfit)) : 1;
        foreach (var part in evidence)
        {
            var weight = typical / Math.Pow(Math.Max(part.Misfit / 2, typical), 2);
            Simd.AddScaled(normal, weight, part.Normal);
            Simd.AddScaled(move, weight, part.Target);
        }

        for (var i = 0; i < N; i++)
        {
            var precision = 1 / (PriorSigma[i] * PriorSigma[i]);
            (normal[i * N + i], move[i]) = (normal[i * N + i] + precision, move[i] - precision * amplitudes[i]);
        }

        if (!Cholesky.TryFactor(normal, N))
        {
            return true;
        }

        Cholesky.Solve(normal, move);
        var restraint = Math.Max(move.Zip(LongestStep, (change, most) => Math.Abs(change) / most).Max(), 1);
        for (var i = 0; i < N; i++)
        {
            amplitudes[i] = Math.Clamp(amplitudes[i] + move[i] / restraint, Least[i], Most[i]);
        }

        return Simd.MaxMagnitude(move) < Negligible;
    }

    /// <param name="Normal">JᵀJ, as a lower triangle.</param>
    /// <param name="Target">Jᵀr.</param>
    /// <param name="Misfit">χ² per degree of freedom, or 0 if the group's fit failed.</param>
    private readonly record struct Evidence(double[] Normal, double[] Target, double Misfit);
}
