using Epsf.Variation;

namespace Epsf.Joint.Basis;

/// <summary>
/// The ePSF during the solve: Ψ = Ψ₀ + Σ aₖ Ψₖ. Each component Ψₖ is a grid of spline coefficients, and a view's
/// factor aₖ is the value there of the component's term. The first term is 1.
/// </summary>
internal sealed class EpsfComponents(Grid first)
{
    private readonly List<Term> terms = [default];
    private readonly List<Grid> components = [first];

    public IReadOnlyList<Term> Terms => terms;

    public IReadOnlyList<Grid> Components => components;

    public int Count => terms.Count;

    public bool Varies => Count > 1;

    /// <summary>Ψ₀: the ePSF in the middle of the field, at the median flux and in the typical frame.</summary>
    public Grid Typical
    {
        get => components[0];
        set => components[0] = value;
    }

    /// <summary>The components that the frames' amplitudes multiply.</summary>
    public Grid[] FrameModes => [.. components.Where((_, i) => terms[i].Mode > 0)];

    public bool IsFinite => components.TrueForAll(component => double.IsFinite(Simd.MaxMagnitude(component.Values)));

    /// <summary>Adds a term, with a component of zero.</summary>
    public void Add(Term term)
    {
        terms.Add(term);
        components.Add(new Grid(Typical.Shape));
    }

    public EpsfComponents Clone()
    {
        var copy = new EpsfComponents(Typical.Clone());
        copy.terms.AddRange(terms.Skip(1));
        copy.components.AddRange(components.Skip(1).Select(component => component.Clone()));
        return copy;
    }

    /// <summary>The ePSF of a view with some factors. If the ePSF varies, it is written in the scratch grid.</summary>
    public Grid Combine(ReadOnlySpan<double> factors, Grid scratch)
    {
        if (!Varies)
        {
            return Typical;
        }

        scratch.CopyFrom(Typical);
        for (var i = 1; i < Count; i++)
        {
            Simd.AddScaled(scratch.Values, factors[i], components[i].Values);
        }

        return scratch;
    }
}
