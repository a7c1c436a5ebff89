using System.Globalization;

namespace Epsf.Comparing;

/// <summary>Writes a comparison as text: a table with a column for each builder, and then the verdicts.</summary>
internal sealed class ScoreSheet
{
    // A lead of less than this fraction is too small to mention, however sure it is.
    private const double LeastLead = 0.01;

    // The longest label has one character fewer.
    private const int LabelWidth = 29;

    // A column is as wide as its builder's name, or as a typical number.
    private const int NumberWidth = 6;

    // This leaves room for the quotes around a name, and two spaces.
    private const int ColumnGap = 4;

    private const double Percent = 100;
    private const double Millipixels = 1e3;
    private const string Missing = "-";

    private readonly IReadOnlyList<Score> scores;
    private readonly List<string> lines = [];

    private ScoreSheet(IReadOnlyList<Score> scores) => this.scores = scores;

    private Score Peer => scores[0];

    /// <summary>The text for some scores, of which the first is the peer's.</summary>
    public static string Of(IReadOnlyList<Score> scores)
    {
        var sheet = new ScoreSheet(scores);
        sheet.AddTable();
        sheet.AddVerdicts();
        return string.Join('\n', sheet.lines);
    }

    private void AddTable()
    {
        AddCells("", [Peer.Name, .. scores.Skip(1).Select(score => $"\"{score.Name}\"")]);
        AddRow("seconds", score => score.Seconds);

        lines.Add("Held-out stars");
        AddRow("  median QFit", score => score.QFit.Value);
        AddRow("  flux scatter (%)", score => Percent * score.FluxScatter.Value);
        AddRow("  position scatter (mpx)", score => Millipixels * score.PositionScatter.Value);
        AddRow("  pixel-phase flux (%)", score => Percent * score.FluxRipple.Amplitude);
        AddRow("    from noise alone", score => Percent * score.FluxRipple.Noise);
        AddRow("  pixel-phase position (mpx)", score => Millipixels * score.PositionRipple.Amplitude);
        AddRow("    from noise alone", score => Millipixels * score.PositionRipple.Noise);

        lines.Add($"Beside {Peer.Name}".TrimEnd());
        AddRowWithoutPeer("  ePSF, largest (% of peak)", score => Percent * score.Epsf.LargestDifference);
        AddRowWithoutPeer("  fluxes, RMS (%)", score => Percent * score.FluxDifference);
        AddRowWithoutPeer("  positions, RMS (mpx)", score => Millipixels * score.PositionDifference);
    }

    private void AddVerdicts()
    {
        lines.Add("");
        lines.AddRange(scores.Skip(1).Select(Verdict));
        if (double.IsNaN(Peer.FluxScatter.Value))
        {
            lines.Add("The stars are not linked, so their scatter and pixel-phase errors cannot be measured.");
        }
    }

    private void AddRow(string label, Func<Score, double> valueOf) =>
        AddCells(label, [.. scores.Select(valueOf).Select(Format)]);

    private void AddRowWithoutPeer(string label, Func<Score, double> valueOf) =>
        AddCells(label, [Missing, .. scores.Skip(1).Select(valueOf).Select(Format)]);

    /// <summary>Adds a line of the table, unless all its cells are missing.</summary>
    private void AddCells(string label, string[] cells)
    {
        if (cells.All(cell => cell == Missing))
        {
            return;
        }

        var line = label.PadRight(LabelWidth);
        foreach (var (cell, score) in cells.Zip(scores))
        {
            line += cell.PadLeft(Math.Max(score.Name.Length, NumberWidth) + ColumnGap);
        }

        lines.Add(line.TrimEnd());
    }

    private string Verdict(Score ours)
    {
        var speedup = Peer.Seconds / ours.Seconds;
        var speed = speedup >= 1 ? $"{Format(speedup)} times faster" : $"{Format(1 / speedup)} times slower";
        var verdict = $"The method \"{ours.Name}\" is {speed}.";

        var won = MeasuresWithLead(ours, lead: 1);
        var lost = MeasuresWithLead(ours, lead: -1);
        if (won.Count > 0)
        {
            verdict += $" It wins on {string.Join(", ", won)}.";
        }

        if (lost.Count > 0)
        {
            verdict += $" {Peer.Name} wins on {string.Join(", ", lost)}.";
        }

        if (won.Count == 0 && lost.Count == 0)
        {
            verdict += " These held-out stars show no clear winner.";
        }

        return verdict;
    }

    /// <summary>The names of the measures on which a builder is clearly better (1) or worse (-1).</summary>
    private List<string> MeasuresWithLead(Score score, int lead)
    {
        var names = new List<string>();
        Consider("QFit", score.QFit, Peer.QFit);
        Consider("flux scatter", score.FluxScatter, Peer.FluxScatter);
        Consider("position scatter", score.PositionScatter, Peer.PositionScatter);
        return names;

        void Consider(string name, Measure ours, Measure theirs)
        {
            var improvement = 1 - ours.Value / theirs.Value;
            if (ours.Lead == lead && lead * improvement > LeastLead)
            {
                names.Add(name);
            }
        }
    }

    /// <summary>Three significant digits, but a large number is written in full, without an exponent.</summary>
    private static string Format(double value)
    {
        if (double.IsNaN(value))
        {
            return Missing;
        }

        return value.ToString(value >= 100 ? "F0" : "G3", CultureInfo.InvariantCulture);
    }
}
