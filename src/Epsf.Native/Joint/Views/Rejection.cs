namespace Epsf.Joint;

/// <summary>Why a view is not used to build the ePSF.</summary>
public enum Rejection
{
    /// <summary>It is used.</summary>
    None,

    /// <summary>The caller excluded it.</summary>
    Excluded,

    /// <summary>Too few pixels near the star are unmasked.</summary>
    Masked,

    /// <summary>No star stands out of the noise.</summary>
    NoStar,

    /// <summary>The fitted centre left the cutout.</summary>
    LeftCutout,

    /// <summary>The core is too faint for the wings: a galaxy, a close pair or saturation.</summary>
    Broad,

    /// <summary>The core is too bright for the wings, as with a cosmic ray.</summary>
    Sharp,

    /// <summary>There is other light beside the star.</summary>
    Neighbor,

    /// <summary>It fits badly in some other way.</summary>
    PoorFit,
}
