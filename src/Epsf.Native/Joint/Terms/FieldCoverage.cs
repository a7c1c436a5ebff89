using Epsf.Joint.Basis;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>Tells which terms of a polynomial over the field can be measured from stars at some places.</summary>
/// <remarks>
/// Stars along a diagonal strip cannot tell a change with y from one with x. The part of y that x does not imitate is
/// tiny among them and large in the field's corners, so the noise in its component would be magnified there.
/// </remarks>
internal sealed class FieldCoverage(Domain domain, Point[] places)
{
    // A term is left out if its errors would be this many times larger over the field than among the stars. Stars
    // that fill only a disc give a cubic under half of this.
    private const double MostMagnification = 6;

    // The field is sampled with this many points along each axis, which is plenty for a cubic.
    private const int PointsPerAxis = 9;

    /// <summary>Those of some new terms that can be told from the ePSF's own, and from each other.</summary>
    public Term[] Measurable(IEnumerable<Term> present, Term[] wanted)
    {
        List<Term> terms = [.. present.Where(term => term is { Flux: 0, Mode: 0 })];
        var presentCount = terms.Count;
        foreach (var term in wanted)
        {
            if (Magnification([.. terms, term]) < MostMagnification)
            {
                terms.Add(term);
            }
        }

        return [.. terms.Skip(presentCount)];
    }

    /// <summary>The RMS over the field of the last term's own part, over its RMS among the stars.</summary>
    private double Magnification(Term[] terms)
    {
        double[] FactorsAt(Point place) => Array.ConvertAll(terms, term => domain.Value(term, place));

        var weights = Array.ConvertAll(places, _ => 1.0);
        if (OrthonormalFactors.Of(Array.ConvertAll(places, FactorsAt), weights) is not { } orthonormal)
        {
            return double.PositiveInfinity;
        }

        double[] steps = [.. Enumerable.Range(0, PointsPerAxis).Select(i => (2.0 * i + 1) / PointsPerAxis - 1)];
        var values =
            from v in steps
            from u in steps
            let place = domain.Middle + new Point(u * domain.Half.X, v * domain.Half.Y)
            select orthonormal.Value(terms.Length - 1, FactorsAt(place));
        return Math.Sqrt(values.Average(value => value * value));
    }
}
