namespace Epsf.Smoothing;

/// <summary>Where the smoothing kernel comes from.</summary>
public enum KernelChoice
{
    /// <summary>From the data: the kernel, or none, that leaves the least error in the ePSF's core.</summary>
    LeastRisk,

    /// <summary>photutils' rule: a quartic kernel 0.7 of the FWHM wide, or none if under 5 gridpoints wide.</summary>
    FromWidth,

    /// <summary>The caller's kernel, or none.</summary>
    Given,
}
