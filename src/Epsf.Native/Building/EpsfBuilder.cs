using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Joint;
using Epsf.Stacking;

namespace Epsf.Building;

/// <summary>Builds an ePSF from stars.</summary>
public static class EpsfBuilder
{
    private const int LeastCutout = 3, LeastSpan = 5, MostFrames = 10_000_000;

    /// <summary>Builds an ePSF, and measures the stars with it.</summary>
    /// <param name="stars">The stars, which are not changed.</param>
    /// <param name="options">The settings.</param>
    /// <param name="start">The values of an ePSF to start from, centred on its grid, with the same oversampling.</param>
    /// <param name="cancellation">Stops the build.</param>
    /// <exception cref="ArgumentException">The stars or the settings cannot give an ePSF. The message says why.</exception>
    public static BuildResult Build(IReadOnlyList<Star> stars, BuildOptions options, Grid? start = null, CancellationToken cancellation = default) =>
        Build(stars, options, start, new BuildHooks { Poll = cancellation.ThrowIfCancellationRequested });

    /// <summary>Solves for an ePSF and the stars together. This is the most accurate method, and has nothing to tune.</summary>
    /// <inheritdoc cref="Build(IReadOnlyList{Star}, BuildOptions, Grid?, CancellationToken)"/>
    public static JointResult Solve(IReadOnlyList<Star> stars, JointOptions? options = null, Grid? start = null, CancellationToken cancellation = default) =>
        Solve(stars, options ?? new(), start, new BuildHooks { Poll = cancellation.ThrowIfCancellationRequested });

    internal static JointResult Solve(IReadOnlyList<Star> stars, JointOptions options, Grid? start, BuildHooks hooks)
    {
        options.Check();
        Check(stars);
        using var team = new WorkerTeam(options.Threads, hooks.Poll);
        var sample = new StarSample(stars, FitOptions.Plain, team);
        var shape = GridShape(sample.LargestCutout, options.Oversampling, options.GridShape, start);
        return new JointSolve(stars, sample, shape, options, start, team).Run(hooks.Progress);
    }

    internal static BuildResult Build(IReadOnlyList<Star> stars, BuildOptions options, Grid? start, BuildHooks hooks)
    {
        options.Check();
        Check(stars);
        using var team = new WorkerTeam(options.Threads, hooks.Poll);
        var sample = new StarSample(stars, options.Fit, team);
        var shape = GridShape(sample.LargestCutout, options.Oversampling, options.GridShape, start);
        return new StackingLoop(sample, start?.Clone() ?? new Grid(shape), options, hooks, team).Run();
    }

    /// <summary>
    /// The gridpoints alone, from stars whose fluxes and centres are taken as known: no weights, smoothing,
    /// recentring or refitting. The first update estimates from the samples, and later ones from their residuals.
    /// </summary>
    internal static Grid Stack(IReadOnlyList<Star> stars, Shape oversampling, Shape? gridShape, GridpointEstimation estimation, int updates, int threads)
    {
        Check(stars);
        using var team = new WorkerTeam(threads);
        var sample = new StarSample(stars, FitOptions.Plain, team);
        var shape = gridShape ?? sample.LargestCutout.Oversampled(oversampling);
        EpsfModel.CheckGrid(shape, oversampling);
        var epsf = new EpsfGrid(new(shape), BuildOptions.Photutils with { Oversampling = oversampling }, new(), team.Poll);
        var estimator = new GridpointEstimator(sample, shape, oversampling, estimation, isWeighted: false, overlaps: false, team)
        {
            Clip = estimation == GridpointEstimation.Polyfit ? null : new(),
            WeighsBias = true,
        };
        for (var update = 0; update < updates; update++)
        {
            estimator.Estimate(epsf.Sampler(), Simd.MaxMagnitude(epsf.Values.Values));
            Simd.AddScaled(epsf.Values.Values, 1, estimator.Correction.Values);
        }

        return epsf.Values;
    }

    private static Shape GridShape(Shape largest, Shape oversampling, Shape? asked, Grid? start)
    {
        EpsfModel.CheckOversampling(oversampling);
        var shape = start?.Shape ?? asked ?? largest.Oversampled(oversampling);
        EpsfModel.CheckGrid(shape, oversampling);
        var span = Math.Min(LeastSpan, largest.Shorter);
        if (shape.Y < span * oversampling.Y - 1 || shape.X < span * oversampling.X - 1)
        {
            throw BadInput.Error(
                $"An ePSF of shape {shape} at oversampling {oversampling} spans under {span} pixels. Its shape counts gridpoints, not pixels.");
        }

        if (start is not null && (asked ?? shape) != shape)
        {
            throw BadInput.Error($"The starting ePSF has shape {shape}, but shape {asked} was asked for. Give one or the other.");
        }

        if (start is not null && !double.IsFinite(Simd.MaxMagnitude(start.Values)))
        {
            throw BadInput.Error("The starting ePSF has values that are NaN or infinite.");
        }

        return shape;
    }

    private static void Check(IReadOnlyList<Star> stars)
    {
        if (stars.Count == 0)
        {
            throw BadInput.Error("An ePSF needs at least one star, but none was given.");
        }

        for (var i = 0; i < stars.Count; i++)
        {
            if (stars[i].Frame is < 0 or > MostFrames || !stars[i].Origin.IsFinite)
            {
                throw BadInput.Error($"Star {i} needs a finite origin, and a frame's number from 0 to {MostFrames}.");
            }

            if (stars[i].Cutout.Shape.Shorter < LeastCutout)
            {
                throw BadInput.Error($"Star {i} has a cutout of shape {stars[i].Cutout.Shape}. Cut out at least {LeastCutout} pixels along each axis.");
            }
        }
    }
}
