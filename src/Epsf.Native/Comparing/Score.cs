namespace Epsf.Comparing;

/// <summary>One measure of a builder, where lower is better. It is NaN if these stars cannot give it.</summary>
/// <param name="Value">Its value.</param>
/// <param name="Lead">1 if it is clearly better than the peer's, -1 if clearly worse, and 0 if these stars cannot tell.</param>
public readonly record struct Measure(double Value, int Lead);

/// <summary>A peak-to-peak error over pixel phase, and what noise alone would give. Both are NaN without links or the truth.</summary>
/// <param name="Amplitude">The error.</param>
/// <param name="Noise">That of noise.</param>
public readonly record struct Ripple(double Amplitude, double Noise);

/// <summary>One builder's part in a comparison. Errors of flux are fractions, and those of position are in pixels.</summary>
public sealed record Score
{
    /// <summary>The builder's name.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>Its time for all the stars.</summary>
    public double Seconds { get; internal init; }

    /// <summary>Its ePSF beside the peer's.</summary>
    public Alignment Epsf { get; internal init; } = null!;

    /// <summary>Each view's flux, x and y with this ePSF less those with the peer's, as three rows, without their medians.</summary>
    public Grid StarDifferences { get; internal init; } = null!;

    /// <summary>The RMS of the first row.</summary>
    public double FluxDifference { get; internal init; }

    /// <summary>The RMS of the other two.</summary>
    public double PositionDifference { get; internal init; }

    /// <summary>The median, over held-out views, of the summed absolute residuals over the model's sum.</summary>
    public Measure QFit { get; internal init; }

    /// <summary>The RMS error of a held-out view's flux, against the truth or its linked views, in the median star.</summary>
    public Measure FluxScatter { get; internal init; }

    /// <summary>The same for a coordinate.</summary>
    public Measure PositionScatter { get; internal init; }

    /// <summary>The pixel-phase error in the fluxes of held-out views.</summary>
    public Ripple FluxRipple { get; internal init; }

    /// <summary>The same in x or y, whichever is larger.</summary>
    public Ripple PositionRipple { get; internal init; }

    /// <summary>The median residual around the held-out views, over their flux, at 4 points per pixel.</summary>
    public Grid Residuals { get; internal init; } = null!;
}
