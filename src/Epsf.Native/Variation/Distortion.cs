namespace Epsf.Variation;

/// <summary>
/// Where stars are on the detector, minus where their WCS puts them, as a polynomial with no constant or linear part.
/// </summary>
public sealed class Distortion
{
    private readonly Term[] terms;

    internal Distortion(Domain domain, int degree, double[] coefficients)
    {
        // A polynomial of degree n has (n + 1)(n + 2) / 2 terms. Three are left out, and x and y each have their own.
        var expected = (degree + 1L) * (degree + 2L) - 6;
        if (degree < 2 || coefficients.Length != expected)
        {
            throw BadInput.Error($"A distortion of degree {degree} cannot have {coefficients.Length} coefficients.");
        }

        terms = TermsOf(degree);
        Domain = domain;
        Degree = degree;
        Coefficients = coefficients;
    }

    /// <summary>The polynomial's degree.</summary>
    public int Degree { get; }

    internal Domain Domain { get; }

    /// <summary>The coefficients of x and of y for each term in turn, in pixels.</summary>
    internal double[] Coefficients { get; }

    /// <summary>The shift at some place, in pixels.</summary>
    public Point At(Point place)
    {
        var shift = default(Point);
        for (var i = 0; i < terms.Length; i++)
        {
            shift += Domain.Value(terms[i], place) * new Point(Coefficients[2 * i], Coefficients[2 * i + 1]);
        }

        return shift;
    }

    /// <summary>The terms of a distortion of some degree. Those of a lower degree come first.</summary>
    internal static Term[] TermsOf(int degree) => Term.OfField(above: 1, most: degree);
}
