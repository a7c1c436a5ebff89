using Epsf.Interpolation;

namespace Epsf.Variation;

/// <summary>An ePSF that is a sum of components, each times a function of the star's place, its flux or its frame.</summary>
public sealed class VaryingEpsf : EpsfField
{
    private const int HighestPower = 7;

    private readonly Func<Grid, EpsfModel> modelOf;

    /// <param name="terms">The factor of each component.</param>
    /// <param name="components">The coefficients of each.</param>
    /// <param name="domain">The scales of the terms.</param>
    /// <param name="modelOf">The ePSF with some coefficients.</param>
    /// <param name="amplitudes">Those of the frame, or none for the typical one.</param>
    internal VaryingEpsf(Term[] terms, Grid[] components, Domain domain, Func<Grid, EpsfModel> modelOf, IReadOnlyList<double> amplitudes)
    {
        var count = terms.Count(term => term.Mode > 0);
        if (terms.Length != components.Length || terms.Any(term => term.Mode < 0 || term.Mode > count || (uint)(term.X | term.Y | term.Flux) > HighestPower))
        {
            throw BadInput.Error($"The {components.Length} components of the ePSF do not match its {terms.Length} terms.");
        }

        if ((amplitudes.Count > 0 && amplitudes.Count != count) || !amplitudes.All(double.IsFinite))
        {
            throw BadInput.Error($"This ePSF has {count} frame modes, and needs as many finite amplitudes.");
        }

        (Terms, Components, Domain, this.modelOf) = (terms, components, domain, modelOf);
        (FrameAmplitudes, Reach) = (amplitudes.Count > 0 ? [.. amplitudes] : new double[count], modelOf(components[0]).Reach);
    }

    /// <summary>The amplitudes of the frame modes. Over the frames of the build, each had a mean of 0 and an RMS of 1.</summary>
    public IReadOnlyList<double> Amplitudes => FrameAmplitudes;

    internal Term[] Terms { get; }

    internal Grid[] Components { get; }

    internal Domain Domain { get; }

    internal override Point Reach { get; }

    internal override bool DependsOnFlux => Array.Exists(Terms, term => term.Flux > 0);

    /// <summary>The derivative of the ePSF by each amplitude.</summary>
    internal EpsfModel[] FrameModes => [.. Terms.Zip(Components).Where(part => part.First.Mode > 0).OrderBy(part => part.First.Mode).Select(part => modelOf(part.Second))];

    private double[] FrameAmplitudes { get; }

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

    internal double Factor(Term term, Point place, double flux) => Domain.Value(term, place, flux, FrameAmplitudes);

    internal override IStarShape At(Point place, double flux = double.NaN) => Of(place, flux);
}
