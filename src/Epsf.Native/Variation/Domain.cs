namespace Epsf.Variation;

/// <summary>The derivatives of a term's factor.</summary>
/// <param name="ByX">By the star's x on the detector, per pixel.</param>
/// <param name="ByY">By its y, per pixel.</param>
/// <param name="ByFlux">By its flux.</param>
internal readonly record struct FactorSlope(double ByX, double ByY, double ByFlux);

/// <summary>
/// The range of places and fluxes that an ePSF was built from. It scales them to the variables u, v and w of a
/// <see cref="Term"/>, which run from about -1 to 1. A place or a flux that is NaN counts as the middle one, and a
/// negative flux as zero.
/// </summary>
/// <param name="Middle">The place where u and v are 0.</param>
/// <param name="Half">The distances from there at which they are 1.</param>
/// <param name="MiddleFlux">The flux at which w is 0.</param>
/// <param name="HalfFlux">The difference from that at which it is 1.</param>
internal sealed record Domain(Point Middle, Point Half, double MiddleFlux, double HalfFlux)
{
    // A polynomial is held constant where u, v or w is beyond this, since no star has tested it there.
    private const double Limit = 1.25;

    /// <summary>A term's factor for one star. Only a frame mode needs the amplitudes of the star's frame.</summary>
    public double Value(Term term, Point place, double flux = double.NaN, ReadOnlySpan<double> amplitudes = default) =>
        Power(U(place), term.X) * Power(V(place), term.Y) * Power(W(flux), term.Flux) * Amplitude(term, amplitudes);

    /// <summary>The derivatives of <see cref="Value"/>. Each is zero where its variable is held constant.</summary>
    public FactorSlope Slope(Term term, Point place, double flux, ReadOnlySpan<double> amplitudes)
    {
        var alongX = Power(U(place), term.X);
        var alongY = Power(V(place), term.Y);
        var withFlux = Power(W(flux), term.Flux);
        var amplitude = Amplitude(term, amplitudes);

        var slopeX = PowerSlope(U(place), term.X, Half.X);
        var slopeY = PowerSlope(V(place), term.Y, Half.Y);
        var slopeFlux = flux < 0 ? 0 : PowerSlope(W(flux), term.Flux, HalfFlux);
        return new FactorSlope(
            ByX: slopeX * alongY * withFlux * amplitude,
            ByY: alongX * slopeY * withFlux * amplitude,
            ByFlux: alongX * alongY * slopeFlux * amplitude);
    }

    private static double Amplitude(Term term, ReadOnlySpan<double> amplitudes) =>
        term.Mode == 0 ? 1 : amplitudes[term.Mode - 1];

    private static double Power(double variable, int power)
    {
        var limited = double.IsNaN(variable) ? 0 : Math.Clamp(variable, -Limit, Limit);
        var result = 1.0;
        for (var i = 0; i < power; i++)
        {
            result *= limited;
        }

        return result;
    }

    /// <summary>The derivative of tⁿ by the unscaled quantity, which is n tⁿ⁻¹ / half.</summary>
    private static double PowerSlope(double variable, int power, double half)
    {
        var isWithinLimit = Math.Abs(variable) <= Limit;
        return isWithinLimit && power > 0 ? power * Power(variable, power - 1) / half : 0;
    }

    private double U(Point place) => (place.X - Middle.X) / Half.X;

    private double V(Point place) => (place.Y - Middle.Y) / Half.Y;

    private double W(double flux) => (Math.Max(flux, 0) - MiddleFlux) / HalfFlux;
}
