using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Variation;

namespace Epsf.Photometry;

/// <summary>Measures the stars of a whole image with a finished ePSF.</summary>
public static class Photometer
{
    private const int MaxPasses = 20;

    // A star that moved by less than the first of these, in σ, does not disturb its neighbours.
    private const double Settled = 0.01, Unsettled = 0.3;

    /// <summary>Fits each star's flux and position by least squares. A star that cannot be fitted is flagged.</summary>
    /// <param name="epsf">The ePSF.</param>
    /// <param name="image">The image.</param>
    /// <param name="targets">The stars.</param>
    /// <param name="options">The box, the sky and the rest.</param>
    public static PhotometryResult Fit(EpsfField epsf, SkyImage image, IReadOnlyList<Target> targets, PhotometryOptions? options = null)
    {
        return Fit(epsf, image, [.. targets], options ?? new(), null);
    }

    internal static PhotometryResult Fit(EpsfField epsf, SkyImage image, Target[] targets, PhotometryOptions options, Action? poll)
    {
        image.Check();
        options.Check();
        using var team = new WorkerTeam(options.Threads, poll);
        var middle = new Point(image.Shape.X / 2.0, image.Shape.Y / 2.0);
        var fwhm = Fwhm.Mean(epsf.At(middle));
        if (double.IsNaN(fwhm))
        {
            throw BadInput.Error("The ePSF has no positive peak near its centre.");
        }

        var scene = new Scene(epsf, image, targets, options.Box ?? new(StarSample.BoxFor(fwhm), StarSample.BoxFor(fwhm)), options, team);
        var stars = Settle(scene, team);
        if (options.MatchSeeing)
        {
            scene = scene with { Epsf = Seeing.Match(scene, stars, middle, fwhm, team) };
            (stars, fwhm) = (Settle(scene, team), Fwhm.Mean(scene.Epsf.At(middle)));
        }

        return new(stars, fwhm, scene.Epsf, (((scene.Epsf as BlurredEpsf)?.Original ?? scene.Epsf) as VaryingEpsf)?.Amplitudes ?? []);
    }

    /// <summary>Fits every group, and then again each whose neighbours or whose ePSFs have changed. A pass sees only the one before, so no order matters.</summary>
    private static Measurement[] Settle(Scene scene, WorkerTeam team)
    {
        Measurement[] known = [.. scene.Unfitted], results = [.. scene.Unfitted];
        var (fitters, changes) = (team.ForEachWorker(() => new GroupFitter(scene)), new double[known.Length]);
        int[] due = [.. Enumerable.Range(0, scene.Groups.Count).Where(group => !scene.Boxes[scene.Groups.Members(group)[0]].IsEmpty)];
        for (var pass = 0; pass < MaxPasses && due.Length > 0; pass++)
        {
            team.For(due.Length, 32, (i, worker) => fitters[worker].Fit(due[i], known, results));
            Array.Clear(changes);
            foreach (var group in due)
            {
                foreach (var star in scene.Groups.Members(group))
                {
                    (changes[star], known[star]) = (Change(known[star], results[star]), results[star]);
                }
            }

            due = [.. Enumerable.Range(0, scene.Groups.Count).Where(group => IsDisturbed(scene.Groups.Neighbors(group), changes)
                || (scene.Epsf.DependsOnFlux && IsDisturbed(scene.Groups.Members(group), changes)))];
        }

        for (var star = 0; star < results.Length && due.Length > 0; star++)
        {
            results[star].Cautions |= changes[star] > Unsettled ? Cautions.NotConverged : 0;
        }

        return results;
    }

    private static bool IsDisturbed(ReadOnlySpan<int> neighbors, double[] changes)
    {
        foreach (var star in neighbors)
        {
            if (changes[star] > Settled)
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>The largest change in σ. The floors are for an image with no noise.</summary>
    private static double Change(in Measurement before, in Measurement after)
    {
        const double Floor = 1e-7;
        var (move, error) = (after.Position - before.Position, after.PositionError);
        return double.IsNaN(before.Flux) ? double.PositiveInfinity : Math.Max(
            Math.Abs(after.Flux - before.Flux) / double.MaxNumber(after.FluxError, Floor * Math.Abs(after.Flux)),
            Math.Max(Math.Abs(move.X) / double.MaxNumber(error.X, Floor), Math.Abs(move.Y) / double.MaxNumber(error.Y, Floor)));
    }
}
