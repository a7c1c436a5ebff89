namespace Epsf.Smoothing;

/// <summary>
/// The low-pass filter of photutils 3.1.
/// </summary>
/// <remarks>
/// A ripple of one cycle per pixel in the ePSF can be offset by errors in the stars' fluxes and centres, so it can
/// grow from pass to pass. This filter removes it. The gain is 1 up to the passband's edge, and falls as a raised
/// cosine to 0 at the stopband's edge. Frequencies are in cycles per pixel, and all the constants are photutils'.
/// </remarks>
internal static class AliasFilter
{
    /// <summary>The least oversampling at which refinement widens the filter.</summary>
    public const int RefinedOversampling = 4;

    // The gain is zero from the frequency of the ripple on.
    private const double Stopband = 1;

    // By default the gain is 1 up to this frequency, which leaves room for a gentle fall.
    private const double MaxDefaultPassband = 0.8;

    // On a coarse grid it is 1 only up to this many cycles per grid step, which is 70% of the grid's Nyquist limit.
    private const double PassbandPerOversampling = 0.35;

    // Refinement lets real structure at one cycle per pixel return, so its passband ends just above that.
    private const double RefinedPassband = 1.1;

    // It still removes the higher frequencies, which are mostly noise.
    private const double RefinedStopband = 4.0 / 3;

    /// <summary>Makes the filter for grids of one shape.</summary>
    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="passband">The frequency up to which the gain is 1, or null for photutils' choice.</param>
    /// <param name="isRefining">Whether the stars have settled, so that the wider filter is safe.</param>
    public static SeparableTransform Create(Shape shape, Shape oversampling, double? passband, bool isRefining) => new(
        AlongAxis(shape.Y, oversampling.Y, passband, isRefining),
        AlongAxis(shape.X, oversampling.X, passband, isRefining));

    private static Grid AlongAxis(int size, int oversampling, double? passband, bool isRefining)
    {
        if (oversampling == 1)
        {
            // This grid holds nothing above half a cycle per pixel, so these edges let everything pass.
            return FilterMatrix(size, oversampling, passband: 1, stopband: 2);
        }

        if (isRefining && oversampling >= RefinedOversampling)
        {
            return FilterMatrix(size, oversampling, RefinedPassband, RefinedStopband);
        }

        var defaultPassband = Math.Min(MaxDefaultPassband, PassbandPerOversampling * oversampling);
        return FilterMatrix(size, oversampling, passband ?? defaultPassband, Stopband);
    }

    /// <summary>The filter for a periodic line. Its element (i, j) is Σₖ gainₖ cos(2π k (i - j) / n) / n.</summary>
    private static Grid FilterMatrix(int size, int oversampling, double passband, double stopband)
    {
        double[] cosines = [.. Enumerable.Range(0, size).Select(i => double.CosPi(2.0 * i / size))];
        var response = new double[size];
        for (var k = 0; k < size; k++)
        {
            var frequency = (double)Math.Min(k, size - k) * oversampling / size;
            var towardStopband = Math.Clamp((frequency - passband) / (stopband - passband), 0, 1);
            var gain = 0.5 * (1 + double.CosPi(towardStopband));
            for (var lag = 0; lag < size; lag++)
            {
                response[lag] += gain / size * cosines[k * lag % size];
            }
        }

        return Grid.Tabulate(new(size, size), (i, j) => response[Math.Abs(i - j)]);
    }
}
