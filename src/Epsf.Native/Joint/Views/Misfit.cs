namespace Epsf.Joint.Views;

/// <summary>The χ² of some pixels, and its degrees of freedom ν.</summary>
internal readonly record struct ChiSquare(double Value, double Freedom)
{
    public double Reduced => Value / Freedom;

    /// <summary>χ² over ν + 2 √(2ν) + 1, which is the value that chance exceeds about one time in thirty.</summary>
    public double Excess => Value / (Freedom + 2 * Math.Sqrt(2 * Freedom) + 1);
}

/// <summary>How well a view's own fit went.</summary>
/// <param name="Core">χ² in the core.</param>
/// <param name="Wings">χ² elsewhere.</param>
/// <param name="LikelyCause">What the residuals look like, should they be too large.</param>
/// <param name="AbsoluteResidual">The sum of the absolute residuals in the core.</param>
/// <param name="Signal">The star's signal-to-noise ratio, against the noise that does not come from it.</param>
/// <param name="CorePixels">The number of unmasked pixels in the core.</param>
internal readonly record struct Misfit(
    ChiSquare Core, ChiSquare Wings, Rejection LikelyCause, double AbsoluteResidual, double Signal, int CorePixels)
{
    /// <summary>How many times the variance is too small for this view, beyond what chance allows.</summary>
    public double Excess => Math.Max(Core.Excess, Wings.Excess);
}
