namespace Epsf.Variation;

/// <summary>
/// How the ePSF may differ between stars. Null adds the terms that help held-out stars, and no others.
/// </summary>
public sealed record VariationOptions
{
    // The highest values that may be asked for. No sample of stars is likely to measure more.
    private const int MostDegree = 5;
    private const int MostFluxDegree = 3;
    private const int MostModes = 8;

    /// <summary>Every kind of term, where it helps.</summary>
    public static VariationOptions Automatic { get; } = new()
    {
        FieldDegree = null,
        FluxDegree = null,
        FrameModes = null,
        DistortionDegree = null,
    };

    /// <summary>The degree of a polynomial over the detector.</summary>
    public int? FieldDegree { get; init; } = 0;

    /// <summary>The degree of a polynomial in the star's flux.</summary>
    public int? FluxDegree { get; init; } = 0;

    /// <summary>The number of shapes that have an amplitude in each frame.</summary>
    public int? FrameModes { get; init; } = 0;

    /// <summary>
    /// The degree of a polynomial distortion that the WCSs lack: 0, or at least 2. It needs linked views.
    /// </summary>
    public int? DistortionDegree { get; init; } = 0;

    /// <summary>Whether any kind of term is asked for or left open.</summary>
    internal bool AllowsTerms => FieldDegree != 0 || FluxDegree != 0 || FrameModes != 0 || DistortionDegree != 0;

    internal void Check()
    {
        if (FieldDegree is < 0 or > MostDegree
            || FluxDegree is < 0 or > MostFluxDegree
            || FrameModes is < 0 or > MostModes
            || DistortionDegree is < 0 or 1 or > MostDegree)
        {
            throw BadInput.Error(
                $"The field's degree can be at most {MostDegree}, the flux's {MostFluxDegree}, "
                + $"and the frame modes {MostModes}. The distortion's degree can be 0, or 2 to {MostDegree}.");
        }
    }
}
