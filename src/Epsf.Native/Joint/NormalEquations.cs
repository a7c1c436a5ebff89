using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>The linear problem of the shared unknowns at one step of the solve, and its posterior.</summary>
internal sealed class NormalEquations
{
    // The stars are summed in a number of parts that depends on them alone, never on the threads.
    private const int ViewsPerPart = 1000, MostParts = 6, StarsPerRound = 64;

    private readonly ModeSet modes;
    private readonly WorkerTeam team;
    private readonly StarEliminator[] parts;
    private readonly (Grid Vector, Grid Scratch)[] scratch;
    private InverseFactor? posterior;
    private Grid products = new(1, 1);
    private double[] widths = [];

    public NormalEquations(ModeSet modes, int views, Shape largestCutout, WorkerTeam team)
    {
        (this.modes, this.team) = (modes, team);
        parts = [.. Enumerable.Range(0, Math.Min(2 * (1 + views / ViewsPerPart / 2), MostParts)).Select(_ => new StarEliminator(modes, largestCutout))];
        scratch = team.ForEachWorker(() => (new Grid(modes.Shape), parts[0].Pixels.NewScratch()));
    }

    /// <summary>The unknowns' best values.</summary>
    public double[] Amplitudes { get; private set; } = [];

    /// <summary>The fraction of each that the data decide, rather than its prior.</summary>
    public double[] Freedoms { get; private set; } = [];

    private Grid Information => parts[0].Information;

    private double[] Target => parts[0].Target;

    public void Build(int[][] stars, View[] views, Mixture epsf, Direction block, NoiseModel noise, Observation[] gauge, ViewPixels[] pixels)
    {
        team.For(parts.Length, 1, (part, _) => parts[part].Start());
        for (var first = 0; first < stars.Length; first += StarsPerRound * parts.Length)
        {
            var (start, end) = (first, Math.Min(first + StarsPerRound * parts.Length, stars.Length));
            team.For(parts.Length, 1, (part, worker) =>
            {
                for (var star = start + part; star < end; star += parts.Length)
                {
                    parts[part].Add(stars[star], views, epsf, block, noise, pixels[worker], worker);
                }
            });
        }

        team.For(parts.Length, 1, (part, worker) => parts[part].Finish(worker));
        foreach (var part in parts.Skip(1))
        {
            Simd.AddScaled(Information.Values, 1, part.Information.Values);
            Simd.AddScaled(Target, 1, part.Target);
            parts[0].Pixels.Add(part.Pixels);
        }

        if (products.Rows != modes.Size)
        {
            (products, posterior) = (new(modes.Size, modes.Size), new(modes.Size, team));
        }

        AddPixels(parts[0].Pixels);
        Add(gauge);
    }

    /// <summary>Finds the posterior under the modes' current priors.</summary>
    public void Solve()
    {
        widths = modes.Widths();
        posterior!.Factor(Information, widths);
        Amplitudes = [.. Target];
        Simd.Multiply(Amplitudes, widths);
        posterior.Solve(Amplitudes);
        Simd.Multiply(Amplitudes, widths);
        Freedoms = Array.ConvertAll(posterior.Variances(), variance => Math.Max(1 - variance, 0));
    }

    /// <summary>Turns white noise into a draw of the unknowns' errors.</summary>
    public void Correlate(Span<double> noise)
    {
        posterior!.Correlate(noise);
        Simd.Multiply(noise, widths);
    }

    private void AddPixels(PixelInformation pixels)
    {
        pixels.Unfold();
        team.For(modes.Count, 16, (mode, worker) =>
        {
            var (vector, space) = scratch[worker];
            modes.Write(mode, vector);
            pixels.MultiplyHalf(vector, space);
            modes.Project(vector, products.Row(mode), worker);
        });
        var count = modes.Count;
        team.For(count, 32, (i, _) =>
        {
            Span<double> row = Information.Row(i), all = products.Values;
            for (var j = i; j < count; j++)
            {
                row[j] += all[i * row.Length + j] + all[j * row.Length + i];
            }
        });
    }

    private void Add(Observation[] observations)
    {
        Grid rows = new(observations.Length, modes.Size), negated = new(rows.Shape);
        for (var i = 0; i < observations.Length; i++)
        {
            var (function, value, width, isAboutGaps) = observations[i];
            modes.Project(function, rows.Row(i), 0);
            rows.Row(i)[..(isAboutGaps ? modes.FlushCount : 0)].Clear();
            Simd.AddScaled(negated.Row(i), -1 / (width * width), rows.Row(i));
            Simd.AddScaled(Target, -value, negated.Row(i));
        }

        team.For(modes.Size / CrossProducts.TileColumns, 4, (tile, _) =>
            CrossProducts.Subtract(rows, negated, Information, (0, rows.Rows), (0, modes.Size), tile * CrossProducts.TileColumns));
    }
}
