namespace Epsf.Building;

/// <summary>What sets an ePSF's scale, and so the meaning of a flux.</summary>
public enum Normalization
{
    /// <summary>Anderson and King's: a star of unit flux centred on a pixel sums to 1.</summary>
    CenteredStar,

    /// <summary>photutils': a star of unit flux sums to 1 on average over pixel phase.</summary>
    MeanOverPhase,

    /// <summary>The scale stays that of the stars' first fluxes.</summary>
    None,
}
