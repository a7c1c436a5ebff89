namespace Epsf.Comparing;

/// <summary>One measure of a builder, where lower is better. It is NaN if these stars cannot give it.</summary>
/// <param name="Value">Its value.</param>
/// <param name="Lead">
/// 1 if it is clearly better than the peer's, -1 if it is clearly worse, and 0 if these stars cannot tell.
/// </param>
public readonly record struct Measure(double Value, int Lead);

/// <summary>
/// A peak-to-peak error over pixel phase, and what noise alone would give. Both are NaN without links or the truth.
/// </summary>
/// <param name="Amplitude">The error.</param>
/// <param name="Noise">The amplitude that noise alone would give.</param>
public readonly record struct Ripple(double Amplitude, double Noise);

/// <summary>
/// One builder's results in a comparison. Errors of flux are fractions, and those of position are in pixels.
/// </summary>
public sealed record Score
{
    /// <summary>The builder's name.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>The time that it took to build an ePSF from all the stars.</summary>
    public double Seconds { get; internal init; }

    /// <summary>How its ePSF differs from the peer's.</summary>
    public Alignment Epsf { get; internal init; } = null!;

    /// <summary>
    /// How each view's flux, x and y with this ePSF differ from those with the peer's, as three rows.
    /// The median of each row is removed.
    /// </summary>
    public Grid StarDifferences { get; internal init; } = null!;

    /// <summary>The RMS of the differences in flux.</summary>
    public double FluxDifference { get; internal init; }

    /// <summary>The RMS of the differences in x and y.</summary>
    public double PositionDifference { get; internal init; }

    /// <summary>The median, over held-out views, of the summed absolute residuals over the model's sum.</summary>
    public Measure QFit { get; internal init; }

    /// <summary>
    /// The median over the stars of the RMS error in a held-out view's flux, against the truth or its linked views.
    /// </summary>
    public Measure FluxScatter { get; internal init; }

    /// <summary>The same median for the error in one coordinate.</summary>
    public Measure PositionScatter { get; internal init; }

    /// <summary>The pixel-phase error in the fluxes of held-out views.</summary>
    public Ripple FluxRipple { get; internal init; }

    /// <summary>The pixel-phase error in their x or y, whichever is larger.</summary>
    public Ripple PositionRipple { get; internal init; }

    /// <summary>The median residual around the held-out views, over their flux, at 4 points per pixel.</summary>
    public Grid Residuals { get; internal init; } = null!;
}
