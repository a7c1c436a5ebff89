using System.Globalization;

namespace Epsf.Comparing;

/// <summary>A comparison as text.</summary>
internal static class ScoreSheet
{
    // A lead of less than this fraction is not worth a word, however sure it is.
    private const double LeastLead = 0.01;

    private static readonly (string Name, Func<Score, Measure> Of)[] Judged =
        [("QFit", score => score.QFit), ("flux scatter", score => score.FluxScatter), ("position scatter", score => score.PositionScatter)];

    public static string Of(IReadOnlyList<Score> scores)
    {
        string[][] rows =
        [
            ["", .. scores.Select((score, i) => i == 0 ? score.Name : $"\"{score.Name}\"")],
            Row("seconds", score => score.Seconds),
            ["Held-out stars"],
            Row("  median QFit", score => score.QFit.Value),
            Row("  flux scatter (%)", score => 100 * score.FluxScatter.Value),
            Row("  position scatter (mpx)", score => 1e3 * score.PositionScatter.Value),
            Row("  pixel-phase flux (%)", score => 100 * score.FluxRipple.Amplitude),
            Row("    from noise alone", score => 100 * score.FluxRipple.Noise),
            Row("  pixel-phase position (mpx)", score => 1e3 * score.PositionRipple.Amplitude),
            Row("    from noise alone", score => 1e3 * score.PositionRipple.Noise),
            [$"Beside {scores[0].Name}"],
            Row("  ePSF, largest (% of peak)", score => 100 * score.Epsf.LargestDifference, skip: 1),
            Row("  fluxes, RMS (%)", score => 100 * score.FluxDifference, skip: 1),
            Row("  positions, RMS (mpx)", score => 1e3 * score.PositionDifference, skip: 1),
        ];
        var lines = rows.Where(row => row.Length == 1 || row.Skip(1).Any(cell => cell != "-"))
            .Select(row => (row[0].PadRight(29) + string.Concat(row.Skip(1).Zip(scores, (cell, score) => cell.PadLeft(Math.Max(score.Name.Length, 6) + 4)))).TrimEnd());
        string[] caveat = double.IsNaN(scores[0].FluxScatter.Value) ? ["The stars are not linked, so their scatter and pixel-phase errors cannot be measured."] : [];
        return string.Join('\n', [.. lines, "", .. scores.Skip(1).Select(score => Verdict(score, scores[0])), .. caveat]);

        string[] Row(string label, Func<Score, double> value, int skip = 0) => [label, .. scores.Select((score, i) => i < skip ? "-" : Number(value(score)))];
    }

    private static string Verdict(Score ours, Score peer)
    {
        var ratio = peer.Seconds / ours.Seconds;
        var time = ratio >= 1 ? $"{Number(ratio)} times faster" : $"{Number(1 / ratio)} times slower";
        string[] wins = [.. Wins(ours, 1), .. Wins(peer, -1)];
        return $"The method \"{ours.Name}\" is {time}. {(wins.Length > 0 ? string.Join(' ', wins) : $"These held-out stars show no clear winner.")}";

        string[] Wins(Score winner, int lead)
        {
            string[] names = [.. Judged.Where(measure => measure.Of(ours).Lead == lead && lead * (1 - measure.Of(ours).Value / measure.Of(peer).Value) > LeastLead).Select(measure => measure.Name)];
            return names.Length > 0 ? [$"{(lead > 0 ? "It" : winner.Name)} wins on {string.Join(", ", names)}."] : [];
        }
    }

    private static string Number(double value) => double.IsNaN(value) ? "-" : value.ToString(value >= 100 ? "F0" : "G3", CultureInfo.InvariantCulture);
}
