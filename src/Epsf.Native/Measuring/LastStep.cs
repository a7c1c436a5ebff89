using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>Measures each star of a settled crowd, by one Gauss-Newton step without the prior on its flux.</summary>
/// <remarks>
/// The step is solved for the star and the neighbours that overlap it most, which keep their priors. It is linear
/// in the pixels, so a flux may be negative, and a faint one has no bias.
/// </remarks>
internal sealed class LastStep
{
    private const int StarsPerBatch = 64;

    // This many of a star's neighbours may trade light with it.
    private const int MostRivals = 6;

    // A neighbour that could mimic less than this share of a star's light is held as it is.
    private const double LeastOverlap = 1e-4;

    // A fit has not converged if this step moves it by this share of its width, and by this many σ.
    private const double UnsettledShift = 0.15;
    private const double UnsettledSigmas = 3;

    private readonly IReadOnlyList<Source> sources;
    private readonly Exposure exposure;
    private readonly CrowdEquations equations;
    private readonly BoxChooser boxes;
    private readonly RingSkies? skies;
    private readonly double width;
    private readonly double fwhm;
    private readonly WorkerTeam team;

    public LastStep(Crowd crowd, BoxChooser boxes, PhotometryOptions options, double fwhm, WorkerTeam team)
    {
        this.boxes = boxes;
        this.fwhm = fwhm;
        this.team = team;
        sources = crowd.Sources;
        exposure = crowd.Exposures[0];
        width = crowd.Width;
        equations = crowd.EquationsOf(sources);
        skies = options.SkyAnnulus is var (inner, outer) ? new RingSkies(exposure, sources, inner, outer, team) : null;
    }

    public Measurement[] Take()
    {
        var stars = new Measurement[sources.Count];
        var stamps = team.ForEachWorker(() => new Stamp());
        team.For(stars.Length, StarsPerBatch, (star, worker) => stars[star] = Measure(star, stamps[worker]));
        for (var star = 0; star < stars.Length; star++)
        {
            foreach (var other in equations.Neighbors[star])
            {
                Twins.Flag([star, other], stars, fwhm);
            }
        }

        return stars;
    }

    private Measurement Measure(int star, Stamp stamp)
    {
        var source = sources[star];
        var choice = boxes.Choose(new Target(source.Place, IsForced: source.Prior!.IsForced));
        var result = Measurement.Unfitted(choice, skies?.Levels[star] ?? 0) with { Group = star, GroupSize = 1 };
        if (choice.Box.IsEmpty)
        {
            return result;
        }

        Span<int> members = stackalloc int[MostRivals + 1];
        members = members[..ChooseMembers(star, members)];
        result.GroupSize = members.Length;
        var subtracted = exposure.AsSubtracted(source);
        result.FirstFlux = exposure.Scale * source.Prior.Flux;
        result.Flux = subtracted.Flux;
        result.Position = subtracted.Position;
        if (Solve(members) is var (step, sigmas))
        {
            Apply(source, step, sigmas, ref result);
        }

        Misfit.Measure(exposure, subtracted, choice.Box, source.Prior.IsForced, stamp, ref result);
        result.Cautions |= exposure.Image.IsOutside(result.Position) ? Cautions.OffImage : Cautions.None;
        result.Cautions |= result.Flux > 0 ? Cautions.None : Cautions.NegativeFlux;
        result.Cautions |= double.IsFinite(result.FluxError) ? Cautions.None : Cautions.NoCovariance;
        return result;
    }

    /// <summary>Writes the star's rivals and then the star itself, and returns how many those are.</summary>
    private int ChooseMembers(int star, Span<int> members)
    {
        var rivals = members[..Math.Min(MostRivals, equations.Neighbors[star].Length)];
        Rivals.Choose(equations, star, rivals);
        var count = 0;
        var least = LeastOverlap * equations.Own[star][0][0];
        while (count < rivals.Length && Rivals.Overlap(equations, star, rivals[count]) > least)
        {
            members[count] = equations.Neighbors[star][rivals[count]];
            count++;
        }

        members[count] = star;
        return count + 1;
    }

    /// <summary>The last member's step in (Δf, f Δx, f Δy) and its σ, or null if the pixels do not give it.</summary>
    private (Quad Step, Quad Sigmas)? Solve(ReadOnlySpan<int> members)
    {
        var n = 3 * members.Length;
        var own = n - 3;
        var star = members[^1];
        Span<double> matrix = stackalloc double[n * n];
        Span<double> step = stackalloc double[n];
        Rivals.WriteMatrix(sources, equations, members, width, matrix);
        var sky = skies is null || double.IsNaN(skies.Levels[star]) ? 0 : skies.Levels[star];
        for (var i = 0; i < n; i++)
        {
            var member = members[i / 3];
            step[i] = equations.Gradients[member][i % 3] - sky * (skies?.Responses[member][i % 3] ?? 0);
        }

        // Two stars at one place keep their priors and their damping, which share their light between them.
        if (!HasTwin(members))
        {
            var source = sources[star];
            var precision = Math.Pow(source.Prior!.FluxSigma, -2);
            for (var i = 0; i < 3; i++)
            {
                matrix[(own + i) * (n + 1)] = equations.Own[star][i][i];
            }

            matrix[own * (n + 1)] -= precision;
            step[own] -= precision * (source.Prior.Flux - source.Flux);
        }

        if (!Cholesky.TryFactor(matrix, n))
        {
            return null;
        }

        Cholesky.Solve(matrix, step);

        // The variance of an unknown is |L⁻¹ e|², where L is the factor and e is that unknown's unit vector.
        Span<double> column = stackalloc double[n];
        Span<double> sigmas = stackalloc double[4];
        for (var i = 0; i < 3; i++)
        {
            column.Clear();
            column[own + i] = 1;
            Cholesky.SolveLower(matrix, column);
            sigmas[i] = Math.Sqrt(Simd.Dot(column, column));
        }

        return (Vector256.Create(step[own], step[own + 1], step[own + 2], 0), Vector256.Create<double>(sigmas));
    }

    private bool HasTwin(ReadOnlySpan<int> members)
    {
        var place = sources[members[^1]].Place;
        foreach (var rival in members[..^1])
        {
            if ((sources[rival].Place - place).Length < Twins.AlwaysUnresolved * fwhm)
            {
                return true;
            }
        }

        return false;
    }

    private void Apply(Source source, Quad step, Quad sigmas, ref Measurement result)
    {
        var flux = source.Flux + step[0];
        result.Flux = exposure.Scale * flux;
        result.FluxError = exposure.Scale * sigmas[0];
        if (source.Prior!.IsForced)
        {
            result.Position = source.Prior.Place;
            return;
        }

        var shift = 1 / Math.Max(flux, source.Flux) * new Point(step[1], step[2]);
        result.Position = source.Place + shift;
        result.PositionError = 1 / source.Flux * new Point(sigmas[1], sigmas[2]);
        var tolerance = Math.Max(UnsettledShift * width, UnsettledSigmas * result.PositionError.Length);
        result.Cautions |= shift.Length > tolerance ? Cautions.NotConverged : Cautions.None;
    }
}
