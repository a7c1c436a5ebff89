using System.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>What one builder made of some stars.</summary>
/// <param name="Name">The builder's name.</param>
/// <param name="Epsf">Its ePSF from all the stars.</param>
/// <param name="HeldOut">For each view, its ePSF from other stars.</param>
/// <param name="Seconds">The time that it took for the first.</param>
public sealed record Entry(string Name, EpsfField Epsf, IReadOnlyList<EpsfField> HeldOut, double Seconds)
{
    private const int Folds = 3;

    /// <summary>Runs a builder without each third of the stars, and then on all. The views of a star stay together.</summary>
    public static Entry Of(string name, IReadOnlyList<Star> stars, Func<IReadOnlyList<Star>, EpsfField> build)
    {
        var owners = Owners(stars);
        if (owners.Distinct().Count() < 2 * Folds)
        {
            throw BadInput.Error($"It takes {2 * Folds} stars to hold some out.");
        }

        EpsfField[] parts = [.. Enumerable.Range(0, Folds).Select(fold => build([.. stars.Where((_, i) => owners[i] % Folds != fold)]))];

        // The timed run comes last, when most of the code has been compiled.
        var start = Stopwatch.GetTimestamp();
        var (whole, seconds) = (build(stars), Stopwatch.GetElapsedTime(start).TotalSeconds);
        return new(name, whole, Array.ConvertAll(owners, owner => parts[owner % Folds]), seconds);
    }

    /// <summary>The star of each view, numbered in order of first appearance.</summary>
    internal static int[] Owners(IReadOnlyList<Star> stars)
    {
        var numbers = new Dictionary<(int?, int), int>();
        return [.. stars.Select((star, i) => (star.Link?.Star, star.Link is null ? i : 0)).Select(key => numbers.TryAdd(key, numbers.Count) ? numbers.Count - 1 : numbers[key])];
    }
}
