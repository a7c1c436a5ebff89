using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>Some builders beside a peer, on the same stars. One fitter measures the stars with every ePSF.</summary>
public sealed class Comparison
{
    // A lead is clear when the stars that it holds for outnumber the others by this many σ.
    private const double ClearSigmas = 2.5;

    internal Comparison(IReadOnlyList<Star> stars, Entry[] entries, StarFit[]? truth, WorkerTeam team)
    {
        if (stars.Count == 0 || Array.Exists(entries, entry => entry.HeldOut.Count != stars.Count))
        {
            throw BadInput.Error("There must be stars, and each entry must have a held-out ePSF for each.");
        }

        var (owners, place) = (Entry.Owners(stars), 1.0 / stars.Count * stars.Aggregate(default(Point), (sum, star) => sum + star.Origin + star.Center));
        var reach = entries.Min(entry => Math.Min(entry.Epsf.Reach.X, entry.Epsf.Reach.Y));
        var side = StarSample.BoxFor(entries.Select(entry => Fwhm.Narrowest(entry.Epsf.At(place))).Where(double.IsFinite).DefaultIfEmpty().Max());
        var trials = Array.ConvertAll(entries, entry =>
        {
            var (own, held) = (Fit([.. stars.Select(_ => entry.Epsf)]), Fit([.. entry.HeldOut]));
            var totals = entry.HeldOut.Distinct().ToDictionary(epsf => epsf, epsf => Total(epsf.At(place), reach));
            double[] qfits = [.. held.Fits.Select((fit, i) => fit.IsGood ? fit.QFit / totals[entry.HeldOut[i]] : double.NaN)];
            var errors = held.Validation.Fitted.Residuals;
            double[][] byStar = [ByStar(i => qfits[i] * qfits[i]), ByStar(i => errors[0, i] * errors[0, i]), ByStar(i => (errors[1, i] * errors[1, i] + errors[2, i] * errors[2, i]) / 2)];
            return (Own: own.Fits, Held: held.Validation, QFit: Median(qfits), ByStar: byStar, Residuals: Scaled(held.Validation.ResidualMap(), 1 / totals.Values.Average()));
        });
        Scores = [.. entries.Zip(trials, (entry, trial) =>
        {
            var (differences, maps) = (new PhaseErrors(trial.Own, new(stars), trials[0].Own, null).Residuals, trial.Held.Fitted.Maps);
            return new Score
            {
                Name = entry.Name,
                Seconds = entry.Seconds,
                Epsf = Alignment.Of(entry.Epsf.At(place), entries[0].Epsf.At(place), reach),
                StarDifferences = differences,
                FluxDifference = Rms(differences.Row(0).ToArray()),
                PositionDifference = Rms(differences.Values[stars.Count..].ToArray()),
                QFit = Judged(0) with { Value = trial.QFit },
                FluxScatter = Judged(1),
                PositionScatter = Judged(2),
                FluxRipple = RippleOf(maps[0]),
                PositionRipple = RippleOf(maps.Skip(1).MaxBy(map => map?.Amplitude)),
                Residuals = trial.Residuals,
            };

            Measure Judged(int measure) => new(Median(trial.ByStar[measure]), Lead(trial.ByStar[measure], trials[0].ByStar[measure]));
        })];

        (Validation Validation, StarFit[] Fits) Fit(EpsfField[] epsfs)
        {
            var sample = new StarSample(stars, FitOptions.Plain, team);
            return (new(sample, epsfs, new(side, side), truth, null), sample.Fits);
        }

        double[] ByStar(Func<int, double> square) =>
            [.. Enumerable.Range(0, stars.Count).GroupBy(i => owners[i], square).Select(star => Math.Sqrt(star.Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average()))];
    }

    /// <summary>The peer's, and then the others'.</summary>
    public IReadOnlyList<Score> Scores { get; }

    /// <summary>Compares builders that have been run on some stars.</summary>
    /// <param name="stars">The stars.</param>
    /// <param name="peer">The builder that the others are set beside.</param>
    /// <param name="others">The others.</param>
    public static Comparison Of(IReadOnlyList<Star> stars, Entry peer, params IReadOnlyList<Entry> others)
    {
        using var team = new WorkerTeam(0);
        return new(stars, [peer, .. others], null, team);
    }

    /// <summary>A table of the measures, and who wins each.</summary>
    public override string ToString() => ScoreSheet.Of(Scores);

    private static Grid Scaled(Grid values, double factor)
    {
        Simd.Scale(values.Values, factor);
        return values;
    }

    /// <summary>The sum of a star of unit flux, on average over pixel phase.</summary>
    private static double Total(IStarShape epsf, double reach)
    {
        var half = Math.Max((int)(2 * reach), 1);
        return Grid.Tabulate(new(2 * half, 2 * half), (y, x) => epsf.ValueAt(0.5 * new Point(x - half + 0.5, y - half + 0.5))).Values.ToArray().Sum() / 4;
    }

    /// <summary>A sign test, star by star.</summary>
    private static int Lead(double[] ours, double[] theirs)
    {
        var (wins, losses) = (ours.Zip(theirs).Count(star => star.First < star.Second), ours.Zip(theirs).Count(star => star.First > star.Second));
        return Math.Abs(wins - losses) > ClearSigmas * Math.Sqrt(wins + losses) ? Math.Sign(wins - losses) : 0;
    }

    private static double Median(double[] values) => Array.FindAll(values, double.IsFinite) is { Length: > 0 } known ? Sorting.PartitionToMedian(known) : double.NaN;

    private static double Rms(double[] values) => Math.Sqrt(values.Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average(value => value * value));

    private static Ripple RippleOf(PhaseMap? map) => map is null ? new(double.NaN, double.NaN) : new(map.Amplitude, map.NoiseAmplitude());
}
