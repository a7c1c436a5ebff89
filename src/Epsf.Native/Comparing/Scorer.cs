using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>Fits the stars with each entry's ePSFs, and scores the fits against those of the first entry.</summary>
internal sealed class Scorer
{
    // A lead is clear when the stars won outnumber the stars lost by this many σ. Chance does that 1 time in 80.
    private const double ClearLeadSigmas = 2.5;

    private readonly IReadOnlyList<Star> stars;
    private readonly Entry[] entries;
    private readonly StarFit[]? truth;
    private readonly WorkerTeam team;
    private readonly int[] starOfView;

    // ePSFs that vary over the detector are compared at the mean place of the stars.
    private readonly Point place;

    // The distance in pixels that every entry's ePSF covers.
    private readonly double reach;

    // Every entry is fitted in the same box, which suits the widest ePSF.
    private readonly Shape fitBox;

    public Scorer(IReadOnlyList<Star> stars, Entry[] entries, StarFit[]? truth, WorkerTeam team)
    {
        this.stars = stars;
        this.entries = entries;
        this.truth = truth;
        this.team = team;
        starOfView = Entry.Owners(stars);
        place = MeanPlace(stars);
        reach = entries.Min(entry => entry.Epsf.Reach.Smaller);

        var widths = entries.Select(entry => Fwhm.Narrowest(entry.Epsf.At(place))).Where(double.IsFinite);
        var side = StarSample.BoxFor(widths.DefaultIfEmpty(0).Max());
        fitBox = new Shape(side, side);
    }

    public Score[] ScoreAll()
    {
        var trials = Array.ConvertAll(entries, RunTrial);
        return Array.ConvertAll(trials, trial => ScoreOf(trial, peer: trials[0]));
    }

    private Trial RunTrial(Entry entry)
    {
        var (fits, _) = Fit([.. Enumerable.Repeat(entry.Epsf, stars.Count)]);
        var (heldOutFits, validation) = Fit([.. entry.HeldOut]);

        // Builders normalise their ePSFs differently. Dividing by each ePSF's total light makes residuals comparable.
        var totalLight = entry.HeldOut.Distinct().ToDictionary(epsf => epsf, TotalLight);
        double[] qfits =
            [.. heldOutFits.Zip(entry.HeldOut, (fit, epsf) => fit.IsGood ? fit.QFit / totalLight[epsf] : double.NaN)];
        var residualMap = validation.ResidualMap();
        Simd.Scale(residualMap.Values, 1 / totalLight.Values.Average());

        var errors = validation.Fitted.Residuals;
        return new Trial(
            entry,
            fits,
            validation.Fitted.Maps,
            residualMap,
            MedianQFit: Median(qfits),
            QFitOfStar: RmsOfEachStar(view => Square(qfits[view])),
            FluxErrorOfStar: RmsOfEachStar(view => Square(errors[PhaseErrors.FluxRow, view])),
            PositionErrorOfStar: RmsOfEachStar(view =>
                (Square(errors[PhaseErrors.XRow, view]) + Square(errors[PhaseErrors.YRow, view])) / 2));
    }

    private Score ScoreOf(Trial trial, Trial peer)
    {
        var differences = new PhaseErrors(trial.Fits, new LinkedViews(stars), truth: peer.Fits, cells: null).Residuals;
        PhaseMap?[] positionMaps = [trial.PhaseMaps[PhaseErrors.XRow], trial.PhaseMaps[PhaseErrors.YRow]];
        return new Score
        {
            Name = trial.Entry.Name,
            Seconds = trial.Entry.Seconds,
            Epsf = Alignment.Of(trial.Entry.Epsf.At(place), peer.Entry.Epsf.At(place), reach),
            StarDifferences = differences,
            FluxDifference = Rms([.. differences.Row(PhaseErrors.FluxRow)]),
            PositionDifference = Rms([.. differences.Row(PhaseErrors.XRow), .. differences.Row(PhaseErrors.YRow)]),
            QFit = new Measure(trial.MedianQFit, Lead(trial.QFitOfStar, peer.QFitOfStar)),
            FluxScatter = MedianAndLead(trial.FluxErrorOfStar, peer.FluxErrorOfStar),
            PositionScatter = MedianAndLead(trial.PositionErrorOfStar, peer.PositionErrorOfStar),
            FluxRipple = RippleOf(trial.PhaseMaps[PhaseErrors.FluxRow]),
            PositionRipple = RippleOf(positionMaps.MaxBy(map => map?.Amplitude)),
            Residuals = trial.ResidualMap,
        };
    }

    /// <summary>Fits each view with its own ePSF, starting from the fluxes and centres that were given.</summary>
    private (StarFit[] Fits, Validation Validation) Fit(EpsfField[] epsfOfView)
    {
        var sample = new StarSample(stars, FitOptions.Plain, team);
        var validation = new Validation(sample, epsfOfView, fitBox, truth, cells: null);
        return (sample.Fits, validation);
    }

    /// <summary>The summed pixels of a star of unit flux, on average over 2 × 2 pixel phases.</summary>
    private double TotalLight(EpsfField epsf)
    {
        const int PhasesPerAxis = 2;
        var model = epsf.At(place);
        var halfSide = Math.Max((int)(PhasesPerAxis * reach), 1);
        var sum = 0.0;
        for (var y = -halfSide; y < halfSide; y++)
        {
            for (var x = -halfSide; x < halfSide; x++)
            {
                sum += model.ValueAt(1.0 / PhasesPerAxis * new Point(x + 0.5, y + 0.5));
            }
        }

        return sum / (PhasesPerAxis * PhasesPerAxis);
    }

    /// <summary>The RMS of some quantity over the views of each star, from its square in each view.</summary>
    private double[] RmsOfEachStar(Func<int, double> squareInView)
    {
        var squaresByStar = Enumerable.Range(0, stars.Count).GroupBy(view => starOfView[view], squareInView);
        return [.. squaresByStar.Select(squares => Math.Sqrt(FiniteOrNaN(squares).Average()))];
    }

    private static Point MeanPlace(IReadOnlyList<Star> stars)
    {
        var sum = new Point(0, 0);
        foreach (var star in stars)
        {
            sum = sum + star.Origin + star.Center;
        }

        return 1.0 / stars.Count * sum;
    }

    private static Measure MedianAndLead(double[] ours, double[] theirs) => new(Median(ours), Lead(ours, theirs));

    /// <summary>
    /// A sign test, star by star: 1 if our errors are clearly smaller, -1 if they are clearly larger, and else 0.
    /// Between equal builders, wins - losses has a σ of √(wins + losses).
    /// </summary>
    private static int Lead(double[] ours, double[] theirs)
    {
        var wins = ours.Where((error, star) => error < theirs[star]).Count();
        var losses = ours.Where((error, star) => error > theirs[star]).Count();
        var isClear = Math.Abs(wins - losses) > ClearLeadSigmas * Math.Sqrt(wins + losses);
        return isClear ? Math.Sign(wins - losses) : 0;
    }

    private static Ripple RippleOf(PhaseMap? map) =>
        map is null ? new Ripple(double.NaN, double.NaN) : new Ripple(map.Amplitude, map.NoiseAmplitude());

    /// <summary>The median of the finite values, or NaN if there are none.</summary>
    private static double Median(double[] values)
    {
        var finite = Array.FindAll(values, double.IsFinite);
        return finite.Length > 0 ? Sorting.PartitionToMedian(finite) : double.NaN;
    }

    private static double Rms(double[] values) => Math.Sqrt(FiniteOrNaN(values).Average(Square));

    /// <summary>The finite values, or a single NaN if there are none.</summary>
    private static IEnumerable<double> FiniteOrNaN(IEnumerable<double> values) =>
        values.Where(double.IsFinite).DefaultIfEmpty(double.NaN);

    private static double Square(double value) => value * value;

    /// <summary>
    /// What was measured with one entry. The fits are made with its ePSF from all the stars. Everything after them
    /// comes from its held-out ePSFs.
    /// </summary>
    private sealed record Trial(
        Entry Entry,
        StarFit[] Fits,
        PhaseMap?[] PhaseMaps,
        Grid ResidualMap,
        double MedianQFit,
        double[] QFitOfStar,
        double[] FluxErrorOfStar,
        double[] PositionErrorOfStar);
}
