using Epsf.Interpolation;

namespace Epsf.Variation;

/// <summary>
/// An ePSF that is a sum of components, each times a function of the star's place, its flux or its frame.
/// </summary>
public sealed class VaryingEpsf : EpsfField
{
    // No build makes a power this high. The limit catches a damaged file.
    private const int HighestPower = 7;

    private readonly Func<Grid, EpsfModel> modelOf;
    private readonly double[] amplitudes;

    /// <param name="terms">The term that multiplies each component.</param>
    /// <param name="components">The spline coefficients of each component.</param>
    /// <param name="domain">The scales of the terms.</param>
    /// <param name="modelOf">Makes the ePSF that has some coefficients.</param>
    /// <param name="amplitudes">The frame's amplitudes, or none for the typical frame.</param>
    internal VaryingEpsf(
        Term[] terms, Grid[] components, Domain domain, Func<Grid, EpsfModel> modelOf, IReadOnlyList<double> amplitudes)
    {
        var modeCount = terms.Count(term => term.Mode > 0);
        if (terms.Length != components.Length || !terms.All(term => IsValid(term, modeCount)))
        {
            throw BadInput.Error(
                $"The {components.Length} components of the ePSF do not match its {terms.Length} terms.");
        }

        if ((amplitudes.Count > 0 && amplitudes.Count != modeCount) || !amplitudes.All(double.IsFinite))
        {
            throw BadInput.Error($"This ePSF has {modeCount} frame modes, and needs as many finite amplitudes.");
        }

        this.modelOf = modelOf;
        this.amplitudes = amplitudes.Count > 0 ? [.. amplitudes] : new double[modeCount];
        Terms = terms;
        Components = components;
        Domain = domain;
        Reach = modelOf(components[0]).Reach;
    }

    /// <summary>
    /// The amplitudes of the frame modes. Over the frames of the build, each had a mean of 0 and an RMS of 1.
    /// </summary>
    public IReadOnlyList<double> Amplitudes => amplitudes;

    internal Term[] Terms { get; }

    internal Grid[] Components { get; }

    internal Domain Domain { get; }

    internal override Point Reach { get; }

    internal override bool DependsOnFlux => Array.Exists(Terms, term => term.Flux > 0);

    /// <summary>The derivative of the ePSF by each amplitude.</summary>
    internal EpsfModel[] FrameModes =>
    [
        .. Enumerable.Range(0, Terms.Length)
            .Where(i => Terms[i].Mode > 0)
            .OrderBy(i => Terms[i].Mode)
            .Select(i => modelOf(Components[i])),
    ];

    /// <summary>The same ePSF in a frame with other amplitudes.</summary>
    public VaryingEpsf InFrame(IReadOnlyList<double> amplitudes) => new(Terms, Components, Domain, modelOf, amplitudes);

    /// <summary>The ePSF of a star at some place on the detector, with some flux or else a typical one.</summary>
    public EpsfModel Of(Point place, double flux = double.NaN)
    {
        var sum = new Grid(Components[0].Shape);
        for (var i = 0; i < Terms.Length; i++)
        {
            Simd.AddScaled(sum.Values, Factor(Terms[i], place, flux), Components[i].Values);
        }

        return modelOf(sum);
    }

    /// <summary>The number that multiplies a term's component, for one star in this frame.</summary>
    internal double Factor(Term term, Point place, double flux) => Domain.Value(term, place, flux, amplitudes);

    /// <summary>The derivatives of every term's <see cref="Factor"/>, in the order of the terms.</summary>
    internal FactorSlope[] FactorSlopes(Point place, double flux) =>
        Array.ConvertAll(Terms, term => Domain.Slope(term, place, flux, amplitudes));

    internal override IStarShape At(Point place, double flux = double.NaN) => Of(place, flux);

    private static bool IsValid(Term term, int modeCount) =>
        term is { X: >= 0 and <= HighestPower, Y: >= 0 and <= HighestPower, Flux: >= 0 and <= HighestPower }
        && term.Mode >= 0
        && term.Mode <= modeCount;
}
