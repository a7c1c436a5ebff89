using Epsf.Interpolation;
using Epsf.Variation;

namespace Epsf.Photometry;

/// <summary>Finds an image's seeing from its own bright stars, by Gauss-Newton with the stars' parameters eliminated.</summary>
internal static class Seeing
{
    private const int Blurs = BlurredEpsf.Amplitudes, MaxSteps = 8, LeastStars = 3, MostStars = 300;
    private const double LeastSignal = 10;

    // The σ of a frame mode's amplitude. The modes are the truer, so beside them the blur's priors are this much narrower.
    private const double ModeSigma = 2, BlurBesideModes = 0.02;

    // A stretch stretches the pixels too, which gives an undersampled star a pixel-phase error. Below this FWHM it is held at 0.
    private const double LeastStretchedFwhm = 2, HeldSigma = 1e-9;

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

        var varying = scene.Epsf as VaryingEpsf;
        double[] amplitudes = [.. new double[Blurs], .. varying?.Amplitudes ?? []];
        var priors = Priors(amplitudes.Length - Blurs, fwhm);
        Measurement[] known = [.. stars], results = [.. stars];
        for (var (step, isSettled) = (0, false); ; step++)
        {
            var epsf = new BlurredEpsf(varying?.InFrame(amplitudes[Blurs..]) ?? scene.Epsf, middle, fwhm, amplitudes.AsSpan(0, Blurs));
            if (isSettled || step == MaxSteps)
            {
                return epsf;
            }

            EpsfModel[] modes = [.. epsf.Derivatives(), .. varying?.FrameModes ?? []];
            var (trial, evidence) = (scene with { Epsf = epsf }, new (Evidence Equations, double Misfit)[groups.Length]);
            var fitters = team.ForEachWorker(() => new GroupFitter(trial));
            team.For(groups.Length, 8, (i, worker) =>
            {
                fitters[worker].Fit(groups[i], known, results);
                evidence[i] = Weigh(fitters[worker], scene, groups[i], results, modes);
            });
            results.CopyTo(known, 0);
            isSettled = Step(amplitudes, priors, Array.FindAll(evidence, part => part.Misfit > 0));
        }
    }

    /// <summary>The σ of each amplitude, before any star is seen.</summary>
    private static double[] Priors(int modes, double fwhm)
    {
        double[] sigmas = [.. PriorSigma.Select(sigma => modes > 0 ? sigma * BlurBesideModes : sigma), .. Enumerable.Repeat(ModeSigma, modes)];
        sigmas[0] = fwhm < LeastStretchedFwhm ? HeldSigma : sigmas[0];
        return sigmas;
    }

    /// <summary>A group's normal equations for the amplitudes, and its χ² per degree of freedom, or 0 if its fit failed.</summary>
    private static (Evidence, double) Weigh(GroupFitter fitter, Scene scene, int group, Measurement[] stars, EpsfModel[] modes)
    {
        var members = scene.Groups.Members(group);
        var n = modes.Length;
        var (vectors, light, scales) = (new Grid(n, fitter.Pixels.Length), new double[3 * fitter.Pixels.Length], new double[3 * members.Length]);
        for (var k = 0; k < members.Length; k++)
        {
            var star = stars[members[k]];
            scales[3 * k] = fitter.Model.FluxUnit(k);
            scales[3 * k + 1] = scales[3 * k + 2] = scene.Targets[members[k]].IsForced ? 0 : star.Flux;
            for (var mode = 0; mode < n; mode++)
            {
                fitter.Pixels.Sample(modes[mode], star.Position, light);
                Simd.AddScaled(vectors.Row(mode), star.Flux, light.AsSpan(0, vectors.Columns));
            }
        }

        var evidence = new Evidence(n);
        for (var i = 0; i < n; i++)
        {
            fitter.RemoveImitable(vectors.Row(i), scales);
            evidence.Target[i] = Simd.Dot(vectors.Row(i), fitter.Model.Residuals);
            for (var j = 0; j <= i; j++)
            {
                evidence.Normal[i * n + j] = Simd.Dot(vectors.Row(i), vectors.Row(j));
            }
        }

        var misfit = Simd.Dot(fitter.Model.Residuals, fitter.Model.Residuals) / Math.Max(fitter.Pixels.Count - scales.Length, 1);
        return (evidence, double.IsFinite(stars[members[0]].FluxError) ? misfit : 0);
    }

    /// <summary>Moves the amplitudes, and says whether they have settled. A group weighs less for fitting worse than the median one.</summary>
    private static bool Step(double[] amplitudes, double[] priors, (Evidence Equations, double Misfit)[] evidence)
    {
        const double Negligible = 2e-4, NegligibleInMode = 5e-3;
        var (n, total) = (amplitudes.Length, new Evidence(amplitudes.Length));
        var typical = evidence.Length > 0 ? Sorting.PartitionToMedian(Array.ConvertAll(evidence, part => part.Misfit)) : 1;
        foreach (var (equations, misfit) in evidence)
        {
            var weight = typical / Math.Pow(Math.Max(misfit / 2, typical), 2);
            Simd.AddScaled(total.Normal, weight, equations.Normal);
            Simd.AddScaled(total.Target, weight, equations.Target);
        }

        for (var i = 0; i < n; i++)
        {
            var precision = Math.Pow(priors[i], -2);
            total.Normal[i * n + i] += precision;
            total.Target[i] -= precision * amplitudes[i];
        }

        var move = total.Solve(double.PositiveInfinity);
        var restraint = Math.Max(move.Zip(LongestStep, (change, most) => Math.Abs(change) / most).Max(), 1);
        for (var i = 0; i < n; i++)
        {
            amplitudes[i] = i < Blurs ? Math.Clamp(amplitudes[i] + move[i] / restraint, Least[i], Most[i]) : amplitudes[i] + move[i] / restraint;
        }

        return move.Index().All(change => Math.Abs(change.Item) < (change.Index < Blurs ? Negligible : NegligibleInMode));
    }
}
