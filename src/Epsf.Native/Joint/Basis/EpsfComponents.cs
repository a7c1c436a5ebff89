using Epsf.Variation;

namespace Epsf.Joint.Basis;

/// <summary>
/// The ePSF during the solve: Ψ = Ψ₀ + Σ aₖ Ψₖ. Each component Ψₖ is a grid of spline coefficients, and a view's
/// factor aₖ is the value there of the component's term. The first term is 1. Any <see cref="Detail"/> adds to Ψ₀.
/// </summary>
internal sealed class EpsfComponents(SplineAxes axes, Grid first)
{
    private readonly List<Term> terms = [default];
    private readonly List<Grid> components = [first];

    /// <summary>The components' B-splines.</summary>
    public SplineAxes Axes => axes;

    /// <summary>What the components lack of the rings, spikes and edges, if any have been found.</summary>
    public EpsfDetail? Detail { get; set; }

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
        var copy = new EpsfComponents(axes, Typical.Clone()) { Detail = Detail };
        copy.terms.AddRange(terms.Skip(1));
        copy.components.AddRange(components.Skip(1).Select(component => component.Clone()));
        return copy;
    }

    /// <summary>The same ePSF with its detail inside Ψ₀. Without any detail, that is this one.</summary>
    public EpsfComponents Merged() => Detail is null ? this : On(Detail.Axes);

    /// <summary>A copy on the fine axes, with any detail inside Ψ₀.</summary>
    public EpsfComponents On(SplineAxes fine)
    {
        var copy = new EpsfComponents(fine, fine.CoefficientsOf(Typical, axes));
        copy.terms.AddRange(terms.Skip(1));
        copy.components.AddRange(components.Skip(1).Select(component => fine.CoefficientsOf(component, axes)));
        if (Detail is not null)
        {
            Simd.AddScaled(copy.Typical.Values, 1, Detail.Coefficients.Values);
        }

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
