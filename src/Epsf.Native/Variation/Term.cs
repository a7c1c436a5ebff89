namespace Epsf.Variation;

/// <summary>What multiplies one component of an ePSF: uˣ vʸ wᶠ, times a frame's amplitude if <paramref name="Mode"/> is not 0.</summary>
/// <param name="X">The power of u, the scaled x on the detector.</param>
/// <param name="Y">The power of v, the scaled y.</param>
/// <param name="Flux">The power of w, the scaled flux.</param>
/// <param name="Mode">The frame mode, counted from 1.</param>
internal readonly record struct Term(int X = 0, int Y = 0, int Flux = 0, int Mode = 0)
{
    /// <summary>The polynomial's terms of a degree above the first number, up to the second.</summary>
    public static Term[] OfField(int above, int most) =>
        [.. from degree in Enumerable.Range(above + 1, most - above) from y in Enumerable.Range(0, degree + 1) select new Term(degree - y, y)];

    public static Term[] OfFlux(int above, int most) => [.. Enumerable.Range(above + 1, most - above).Select(power => new Term(Flux: power))];
}

/// <summary>The places and fluxes that an ePSF was built from. They scale u, v and w to run from about -1 to 1.</summary>
internal sealed record Domain(Point Middle, Point Half, double MiddleFlux, double HalfFlux)
{
    // A polynomial is held constant beyond this, where no star has tested it.
    private const double Margin = 1.25;

    /// <summary>A place or a flux that is NaN counts as the middle one.</summary>
    public double Value(Term term, Point place, double flux = double.NaN, ReadOnlySpan<double> amplitudes = default) =>
        Power(place.X - Middle.X, Half.X, term.X) * Power(place.Y - Middle.Y, Half.Y, term.Y) * Power(Math.Max(flux, 0) - MiddleFlux, HalfFlux, term.Flux)
        * (term.Mode == 0 ? 1 : amplitudes[term.Mode - 1]);

    private static double Power(double offset, double half, int power)
    {
        var (scaled, result) = (double.IsNaN(offset / half) ? 0 : Math.Clamp(offset / half, -Margin, Margin), 1.0);
        for (var i = 0; i < power; i++)
        {
            result *= scaled;
        }

        return result;
    }
}
