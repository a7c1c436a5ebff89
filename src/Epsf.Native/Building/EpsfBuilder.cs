using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Joint;
using Epsf.Stacking;

namespace Epsf.Building;

/// <summary>Builds an ePSF from stars.</summary>
public static class EpsfBuilder
{
    // A grid that spans fewer pixels than the smallest usual fit box was probably given in the wrong unit.
    private const int LeastPixelsSpanned = 5;

    /// <summary>Builds an ePSF, and measures the stars with it.</summary>
    /// <param name="stars">The stars, which are not changed.</param>
    /// <param name="options">The settings.</param>
    /// <param name="start">The values of an ePSF to start from, centred on its grid, at the same oversampling.</param>
    /// <param name="cancellation">Stops the build.</param>
    /// <exception cref="ArgumentException">The stars or settings cannot give an ePSF. The message says why.</exception>
    public static BuildResult Build(
        IReadOnlyList<Star> stars,
        BuildOptions options,
        Grid? start = null,
        CancellationToken cancellation = default)
    {
        var hooks = new BuildHooks { Poll = cancellation.ThrowIfCancellationRequested };
        return Build(stars, options, start, hooks);
    }

    /// <summary>
    /// Solves for an ePSF and the stars together. This is the most accurate method, and has nothing to tune.
    /// </summary>
    /// <inheritdoc cref="Build(IReadOnlyList{Star}, BuildOptions, Grid?, CancellationToken)"/>
    public static JointResult Solve(
        IReadOnlyList<Star> stars,
        JointOptions? options = null,
        Grid? start = null,
        CancellationToken cancellation = default)
    {
        var hooks = new BuildHooks { Poll = cancellation.ThrowIfCancellationRequested };
        return Solve(stars, options ?? new JointOptions(), start, hooks);
    }

    internal static JointResult Solve(IReadOnlyList<Star> stars, JointOptions options, Grid? start, BuildHooks hooks)
    {
        options.Check();
        StarChecks.RequireUsable(stars);
        using var team = new WorkerTeam(options.Threads, hooks.Poll);
        var sample = new StarSample(stars, FitOptions.Plain, team);
        var shape = ChooseGridShape(sample.LargestCutout, options.Oversampling, options.GridShape, start);
        return new JointSolve(stars, sample, shape, options, start, team).Run(hooks.Progress);
    }

    internal static BuildResult Build(IReadOnlyList<Star> stars, BuildOptions options, Grid? start, BuildHooks hooks)
    {
        options.Check();
        StarChecks.RequireUsable(stars);
        using var team = new WorkerTeam(options.Threads, hooks.Poll);
        var sample = new StarSample(stars, options.Fit, team);
        var shape = ChooseGridShape(sample.LargestCutout, options.Oversampling, options.GridShape, start);
        return new StackingLoop(sample, start?.Clone() ?? new Grid(shape), options, hooks, team).Run();
    }

    /// <summary>
    /// The shape of the starting ePSF, or else the one asked for, or else one that covers the largest cutout.
    /// </summary>
    private static Shape ChooseGridShape(Shape largestCutout, Shape oversampling, Shape? asked, Grid? start)
    {
        EpsfModel.CheckOversampling(oversampling);
        var shape = start?.Shape ?? asked ?? largestCutout.Oversampled(oversampling);
        EpsfModel.CheckGrid(shape, oversampling);
        var pixels = Math.Min(LeastPixelsSpanned, largestCutout.Shorter);
        if (shape.Y < pixels * oversampling.Y - 1 || shape.X < pixels * oversampling.X - 1)
        {
            throw BadInput.Error(
                $"An ePSF of shape {shape} at oversampling {oversampling} spans under {pixels} pixels. "
                + "Its shape counts gridpoints, not pixels.");
        }

        if (start is not null)
        {
            CheckStart(start, asked);
        }

        return shape;
    }

    private static void CheckStart(Grid start, Shape? asked)
    {
        if (asked is not null && asked != start.Shape)
        {
            throw BadInput.Error(
                $"The starting ePSF has shape {start.Shape}, but shape {asked} was asked for. Give one or the other.");
        }

        if (!double.IsFinite(Simd.MaxMagnitude(start.Values)))
        {
            throw BadInput.Error("The starting ePSF has values that are NaN or infinite.");
        }
    }
}
