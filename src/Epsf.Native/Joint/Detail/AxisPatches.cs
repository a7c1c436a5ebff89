using Epsf.Joint.Basis;

namespace Epsf.Joint.Detail;

/// <summary>
/// Waves along one axis of the coefficients: the cosines of a short patch, under a sine window. Each patch overlaps
/// half of the next. Wave k of patch p has the index p × <see cref="Length"/> + k.
/// </summary>
/// <remarks>
/// The squared windows add up to 1, so the waves Φ are a tight frame: Φ Φᵀ = I. Every method here works down the
/// columns of a grid.
/// </remarks>
/// <param name="coefficients">The number of B-splines along the axis.</param>
internal sealed class AxisPatches(int coefficients)
{
    /// <summary>The coefficients in a patch. That is about four diffraction rings, so their frequency shows.</summary>
    public const int Length = 16;

    private const int Hop = Length / 2;

    /// <summary>A row for each wave of a patch.</summary>
    public static Grid Waves { get; } = Grid.Tabulate(new Shape(Length, Length), (k, i) =>
    {
        var place = (i + 0.5) / Length;
        return Math.Sqrt((k == 0 ? 1.0 : 2.0) / Length) * double.SinPi(place) * double.CosPi(k * place);
    });

    /// <summary>The squares of those waves, which carry variances from waves to coefficients and back.</summary>
    public static Grid SquaredWaves { get; } = Grid.Tabulate(Waves.Shape, (k, i) => Waves[k, i] * Waves[k, i]);

    /// <summary>For each wave, the mean square of the spline that it makes, over that of its coefficients.</summary>
    public static double[] Transfer { get; } = [.. Enumerable.Range(0, Length).Select(TransferOf)];

    private int Patches { get; } = (coefficients + Hop - 1) / Hop + 1;

    /// <summary>The products of some coefficients with every wave.</summary>
    public Grid Analyze(Grid source, Grid waves)
    {
        var result = new Grid(Patches * Length, source.Columns);
        for (var patch = 0; patch < Patches; patch++)
        {
            var (first, inside) = Overlap(patch);
            for (var k = 0; k < Length; k++)
            {
                Simd.MixRows(result.Row(patch * Length + k), waves.Row(k)[inside], source, first);
            }
        }

        return result;
    }

    /// <summary>The coefficients of the sum of the waves, with some amplitudes.</summary>
    public Grid Synthesize(Grid amplitudes, Grid waves)
    {
        var byPlace = waves.Transposed();
        var result = new Grid(coefficients, amplitudes.Columns);
        var line = new double[amplitudes.Columns];
        for (var patch = 0; patch < Patches; patch++)
        {
            var (first, inside) = Overlap(patch);
            for (var i = inside.Start.Value; i < inside.End.Value; i++)
            {
                Simd.MixRows(line, byPlace.Row(i), amplitudes, patch * Length);
                Simd.AddScaled(result.Row(first + i - inside.Start.Value), 1, line);
            }
        }

        return result;
    }

    /// <summary>Averages a value of each wave with those of the next frequencies, and of the next patches.</summary>
    public static Grid Smooth(Grid values)
    {
        var overFrequency = new Grid(values.Shape);
        var result = new Grid(values.Shape);
        for (var wave = 0; wave < values.Rows; wave++)
        {
            var lower = wave % Length > 0 ? wave - 1 : wave;
            var higher = wave % Length < Length - 1 ? wave + 1 : wave;
            Average(values, lower, wave, higher, overFrequency);
        }

        for (var wave = 0; wave < values.Rows; wave++)
        {
            var before = wave >= Length ? wave - Length : wave;
            var after = wave + Length < values.Rows ? wave + Length : wave;
            Average(overFrequency, before, wave, after, result);
        }

        return result;
    }

    private static void Average(Grid values, int before, int row, int after, Grid result)
    {
        Simd.Combine(result.Row(row), 0.25, values.Row(before), 0.25, values.Row(after));
        Simd.AddScaled(result.Row(row), 0.5, values.Row(row));
    }

    private static double TransferOf(int k)
    {
        // The integral of a quintic B-spline times another that is some knots away. These are Eulerian numbers / 11!.
        ReadOnlySpan<double> overlaps = [15_724_248, 9_738_114, 2_203_488, 152_637, 2_036, 1];
        const double ElevenFactorial = 39_916_800;

        var wave = Waves.Row(k);
        var sum = 0.0;
        for (var lag = -KnotAxis.Degree; lag <= KnotAxis.Degree; lag++)
        {
            var distance = Math.Abs(lag);
            sum += overlaps[distance] / ElevenFactorial * Simd.Dot(wave[distance..], wave[..^distance]);
        }

        return sum / Simd.Dot(wave, wave);
    }

    /// <summary>The first coefficient in a patch, and the part of the patch that is on the axis.</summary>
    private (int First, Range Inside) Overlap(int patch)
    {
        var start = (coefficients - (Patches + 1) * Hop) / 2 + patch * Hop;
        var first = Math.Max(start, 0);
        var end = Math.Min(start + Length, coefficients);
        return (first, (first - start)..(end - start));
    }
}
