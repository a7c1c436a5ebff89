using System.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Comparing;

/// <summary>What one builder made of some stars.</summary>
/// <param name="Name">The builder's name.</param>
/// <param name="Epsf">Its ePSF from all the stars.</param>
/// <param name="HeldOut">For each view, an ePSF that it built without that view's star.</param>
/// <param name="Seconds">The time that it took to build the ePSF from all the stars.</param>
public sealed record Entry(string Name, EpsfField Epsf, IReadOnlyList<EpsfField> HeldOut, double Seconds)
{
    /// <summary>
    /// Runs a builder without each third of the stars, and then on all of them. The views of a star stay together.
    /// </summary>
    public static Entry Of(string name, IReadOnlyList<Star> stars, Func<IReadOnlyList<Star>, EpsfField> build)
    {
        var starOfView = Owners(stars);
        var foldOfStar = Folds.Assign(starOfView.Distinct().Count());
        var foldOfView = Array.ConvertAll(starOfView, star => foldOfStar[star]);

        var withoutFold = new EpsfField[Folds.Count];
        for (var fold = 0; fold < Folds.Count; fold++)
        {
            withoutFold[fold] = build([.. stars.Where((_, view) => foldOfView[view] != fold)]);
        }

        // The timed run comes last, when most of the code has been compiled.
        var start = Stopwatch.GetTimestamp();
        var epsf = build(stars);
        var seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        return new Entry(name, epsf, Array.ConvertAll(foldOfView, fold => withoutFold[fold]), seconds);
    }

    /// <summary>The star that each view belongs to. Stars are numbered from 0, in order of first appearance.</summary>
    internal static int[] Owners(IReadOnlyList<Star> views)
    {
        var owners = new int[views.Count];
        var ownerOfLink = new Dictionary<int, int>();
        var stars = 0;
        for (var view = 0; view < views.Count; view++)
        {
            var link = views[view].Link;
            if (link is not null && ownerOfLink.TryGetValue(link.Star, out var owner))
            {
                owners[view] = owner;
                continue;
            }

            owners[view] = stars;
            if (link is not null)
            {
                ownerOfLink.Add(link.Star, stars);
            }

            stars++;
        }

        return owners;
    }
}
