using Epsf.Fitting;

namespace Epsf.Comparing;

/// <summary>
/// Compares some builders with a peer, on the same stars. One fitter measures the stars with every ePSF.
/// </summary>
public sealed class Comparison
{
    /// <param name="stars">The stars.</param>
    /// <param name="entries">The peer's entry, and then the others.</param>
    /// <param name="truth">The true fluxes and centres, if they are known.</param>
    /// <param name="team">The threads.</param>
    internal Comparison(IReadOnlyList<Star> stars, Entry[] entries, StarFit[]? truth, WorkerTeam team)
    {
        if (stars.Count == 0 || Array.Exists(entries, entry => entry.HeldOut.Count != stars.Count))
        {
            throw BadInput.Error("There must be stars, and each entry must have a held-out ePSF for each.");
        }

        if (entries.Length == 0)
        {
            throw BadInput.Error("A comparison needs at least one builder.");
        }

        Scores = new Scorer(stars, entries, truth, team).ScoreAll();
    }

    /// <summary>The peer's score, and then those of the others.</summary>
    public IReadOnlyList<Score> Scores { get; }

    /// <summary>Compares builders that have been run on some stars.</summary>
    /// <param name="stars">The stars.</param>
    /// <param name="peer">The builder that the others are compared with.</param>
    /// <param name="others">The others.</param>
    public static Comparison Of(IReadOnlyList<Star> stars, Entry peer, params IReadOnlyList<Entry> others)
    {
        using var team = new WorkerTeam(threads: 0);
        return new Comparison(stars, [peer, .. others], truth: null, team);
    }

    /// <summary>A table of the measures, and which builder wins each.</summary>
    public override string ToString() => ScoreSheet.Of(Scores);
}
