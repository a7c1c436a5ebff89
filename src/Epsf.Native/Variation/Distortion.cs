namespace Epsf.Variation;

/// <summary>Where stars are on the detector, minus where their WCS puts them, as a polynomial with no constant or linear part.</summary>
public sealed class Distortion
{
    internal Distortion(Domain domain, int degree, double[] coefficients)
    {
        if (degree < 2 || coefficients.Length != (degree + 1L) * (degree + 2L) - 6)
        {
            throw BadInput.Error($"A distortion of degree {degree} cannot have {coefficients.Length} coefficients.");
        }

        (Domain, Degree, Terms, Coefficients) = (domain, degree, Term.OfField(1, degree), coefficients);
    }

    /// <summary>The polynomial's degree.</summary>
    public int Degree { get; }

    internal Domain Domain { get; }

    internal Term[] Terms { get; }

    /// <summary>Those of x and y for each term in turn, in pixels.</summary>
    internal double[] Coefficients { get; }

    /// <summary>The shift at some place, in pixels.</summary>
    public Point At(Point place)
    {
        var shift = default(Point);
        for (var i = 0; i < Terms.Length; i++)
        {
            shift += Domain.Value(Terms[i], place) * new Point(Coefficients[2 * i], Coefficients[2 * i + 1]);
        }

        return shift;
    }
}
