namespace Epsf.Building;

/// <summary>Reasons to doubt a built ePSF.</summary>
[Flags]
public enum BuildConcerns
{
    /// <summary>There is none.</summary>
    None = 0,

    /// <summary>Some choice needed the FWHM, and fell back because it could not be measured.</summary>
    UnknownWidth = 1,

    /// <summary>The fitted centres crowd at some pixel phases, a sign of bias.</summary>
    BunchedPhases = 2,

    /// <summary>Linked views were given one flux, though some frames are brighter than others.</summary>
    UnequalFrames = 4,

    /// <summary>Noise in the wings makes up several per cent of the sum that sets the flux scale.</summary>
    NoisyScale = 8,

    /// <summary>The stars, or their distinct pixel phases, are too few for the oversampling.</summary>
    FewPhases = 16,

    /// <summary>Most stars have a masked pixel beside their centre.</summary>
    MaskedCores = 32,
}
