using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Building;

/// <summary>Builds an ePSF from stars.</summary>
public static class EpsfBuilder
{
    private const int LeastCutout = 3;

    /// <summary>Builds an ePSF, and measures the stars with it.</summary>
    /// <param name="stars">The stars, which are not changed.</param>
    /// <param name="options">The settings.</param>
    /// <param name="start">The values of an ePSF to start from, centred on its grid, with the same oversampling.</param>
    /// <param name="cancellation">Stops the build.</param>
    /// <exception cref="ArgumentException">The stars or the settings cannot give an ePSF. The message says why.</exception>
    public static BuildResult Build(IReadOnlyList<Star> stars, BuildOptions options, Grid? start = null, CancellationToken cancellation = default) =>
        Build(stars, options, start, new BuildHooks { Poll = cancellation.ThrowIfCancellationRequested });

    internal static BuildResult Build(IReadOnlyList<Star> stars, BuildOptions options, Grid? start, BuildHooks hooks)
    {
        options.Check();
        Check(stars);
        using var team = new WorkerTeam(options.Threads, hooks.Poll);
        var sample = new StarSample(stars, options.Fit, team);
        var shape = start?.Shape ?? options.GridShape ?? sample.LargestCutout.Oversampled(options.Oversampling);
        EpsfModel.CheckGrid(shape, options.Oversampling);
        if (start is not null && (options.GridShape ?? shape) != shape)
        {
            throw new ArgumentException($"The starting ePSF has shape {shape}, but shape {options.GridShape} was asked for. Give one or the other.");
        }

        if (start is not null && !double.IsFinite(Simd.MaxMagnitude(start.Values)))
        {
            throw new ArgumentException("The starting ePSF has values that are NaN or infinite.");
        }

        return new StackingLoop(sample, start?.Clone() ?? new Grid(shape), options, hooks, team).Run();
    }

    private static void Check(IReadOnlyList<Star> stars)
    {
        if (stars.Count == 0)
        {
            throw new ArgumentException("An ePSF needs at least one star, but none was given.");
        }

        for (var i = 0; i < stars.Count; i++)
        {
            if (stars[i].Cutout.Shape.Shorter < LeastCutout)
            {
                throw new ArgumentException($"Star {i} has a cutout of shape {stars[i].Cutout.Shape}. Cut out at least {LeastCutout} pixels along each axis.");
            }
        }
    }
}
