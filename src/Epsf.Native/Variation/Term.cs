namespace Epsf.Variation;

/// <summary>
/// What multiplies one component of an ePSF: uˣ vʸ wᶠ, times a frame's amplitude if <paramref name="Mode"/> is not 0.
/// A <see cref="Domain"/> defines u, v and w.
/// </summary>
/// <param name="X">The power of u, the scaled x on the detector.</param>
/// <param name="Y">The power of v, the scaled y.</param>
/// <param name="Flux">The power of w, the scaled flux.</param>
/// <param name="Mode">The frame mode, counted from 1.</param>
internal readonly record struct Term(int X = 0, int Y = 0, int Flux = 0, int Mode = 0)
{
    /// <summary>The terms uˣ vʸ whose degree x + y is above one number and at most another, lowest first.</summary>
    public static Term[] OfField(int above, int most)
    {
        List<Term> terms = [];
        for (var degree = above + 1; degree <= most; degree++)
        {
            for (var y = 0; y <= degree; y++)
            {
                terms.Add(new Term(X: degree - y, Y: y));
            }
        }

        return [.. terms];
    }

    /// <summary>The terms wᶠ whose power is above one number and at most another, lowest first.</summary>
    public static Term[] OfFlux(int above, int most) =>
        [.. Enumerable.Range(above + 1, most - above).Select(power => new Term(Flux: power))];
}
