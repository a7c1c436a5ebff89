namespace Epsf.Joint;

/// <summary>The scatter of some measurements beyond their errors, found robustly.</summary>
internal static class ExcessScatter
{
    // The median of χ² with one degree of freedom, and the relative error of a sample's median times √n.
    private const double MedianSquare = 0.4549, MedianError = 2.33;

    /// <summary>The τ at which half the squares are below the median of (variance + τ²) χ², or 0 if there is no sign of any.</summary>
    public static double Of(ReadOnlySpan<(double Square, double Variance)> deviations)
    {
        if (deviations.IsEmpty)
        {
            return 0;
        }

        var (needed, ratios) = (new double[deviations.Length], new double[deviations.Length]);
        for (var i = 0; i < needed.Length; i++)
        {
            var (square, variance) = deviations[i];
            (needed[i], ratios[i]) = (square / MedianSquare - variance, square / MedianSquare / variance);
        }

        var isSignificant = Sorting.PartitionToMedian(ratios) > 1 + 2 * MedianError / Math.Sqrt(ratios.Length);
        return isSignificant ? Math.Sqrt(Math.Max(Sorting.PartitionToMedian(needed), 0)) : 0;
    }
}
