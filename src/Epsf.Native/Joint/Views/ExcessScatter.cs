namespace Epsf.Joint.Views;

/// <summary>How far a measurement is from what was expected.</summary>
/// <param name="Square">The squared difference.</param>
/// <param name="Variance">The variance that the measurement's own error explains.</param>
internal readonly record struct Deviation(double Square, double Variance);

/// <summary>The scatter of some measurements beyond their errors, found robustly.</summary>
internal static class ExcessScatter
{
    // The upper quartile of χ² with one degree of freedom. A median would take an error that depends on pixel phase
    // for outliers, at the phases where it is large.
    private const double Quartile = 1.3233;

    // The relative error of that quartile in a sample of n, times √n.
    private const double QuartileError = 1.83;

    // The sample's quartile must be this many errors too high, so that chance seldom gives a scatter.
    private const double LeastSigmas = 2;

    /// <summary>
    /// The τ for which three quarters of the squares are below Quartile × (variance + τ²), as they would be if τ were
    /// the true scatter. It is 0 if there is no clear sign of any.
    /// </summary>
    public static double Of(ReadOnlySpan<Deviation> deviations)
    {
        if (deviations.IsEmpty)
        {
            return 0;
        }

        var excesses = new double[deviations.Length];
        var ratios = new double[deviations.Length];
        for (var i = 0; i < deviations.Length; i++)
        {
            var (square, variance) = deviations[i];
            excesses[i] = square / Quartile - variance;
            ratios[i] = square / Quartile / variance;
        }

        var rank = 3 * (ratios.Length - 1) / 4;
        var isSignificant = Sorting.Select(ratios, rank) > 1 + LeastSigmas * QuartileError / Math.Sqrt(ratios.Length);
        return isSignificant ? Math.Sqrt(Math.Max(Sorting.Select(excesses, rank), 0)) : 0;
    }
}
