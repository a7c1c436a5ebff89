namespace Epsf.Joint;

/// <summary>The scatter of some measurements beyond their errors, found robustly.</summary>
internal static class ExcessScatter
{
    // The upper quartile of χ² with one degree of freedom, and the relative error of a sample's, times √n.
    // A median would take an error that depends on pixel phase for outliers, at the phases where it is large.
    private const double Quartile = 1.3233, QuartileError = 1.83;

    /// <summary>The τ at which three quarters of the squares are below that quartile of (variance + τ²) χ², or 0 if there is no sign of any.</summary>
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
            (needed[i], ratios[i]) = (square / Quartile - variance, square / Quartile / variance);
        }

        var rank = 3 * (ratios.Length - 1) / 4;
        var isSignificant = Sorting.Select(ratios, rank) > 1 + 2 * QuartileError / Math.Sqrt(ratios.Length);
        return isSignificant ? Math.Sqrt(Math.Max(Sorting.Select(needed, rank), 0)) : 0;
    }
}
