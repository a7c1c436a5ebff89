namespace Epsf.Building;

/// <summary>What is meant by the centre of an ePSF. Measured positions depend on this convention.</summary>
public enum Centering
{
    /// <summary>Anderson and King's: the ePSF has equal values at ±0.5 pixel along each axis.</summary>
    HalfPixel,

    /// <summary>photutils 3.1's: the point about which the core is most nearly symmetric.</summary>
    Symmetry,

    /// <summary>The centre of mass, as in earlier photutils.</summary>
    CenterOfMass,
}
