namespace Epsf.Smoothing;

/// <summary>
/// photutils 3.1's low-pass. A ripple of one cycle per pixel in the ePSF can trade against the stars'
/// fluxes and centres, and grow from pass to pass. The gain falls as a raised cosine to remove it.
/// </summary>
internal static class AliasFilter
{
    /// <summary>The least oversampling at which refinement widens the filter.</summary>
    public const int RefinedOversampling = 4;

    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="passband">The frequency up to which the gain is 1, in cycles per pixel, or null for photutils' choice.</param>
    /// <param name="isRefining">Whether the stars have settled, so that real structure near one cycle per pixel may return.</param>
    public static SeparableTransform Create(Shape shape, Shape oversampling, double? passband, bool isRefining)
    {
        return new(Along(shape.Y, oversampling.Y), Along(shape.X, oversampling.X));

        Grid Along(int size, int step) => step == 1 ? Circulant(size, step, 1, 2)
            : isRefining && step >= RefinedOversampling ? Circulant(size, step, 1.1, 4.0 / 3)
            : Circulant(size, step, passband ?? Math.Min(0.8, 0.35 * step), 1);
    }

    private static Grid Circulant(int size, int step, double pass, double stop)
    {
        double[] cosines = [.. Enumerable.Range(0, size).Select(i => double.CosPi(2.0 * i / size))];
        var response = new double[size];
        for (var k = 0; k < size; k++)
        {
            var frequency = (double)Math.Min(k, size - k) * step / size;
            var gain = 0.5 * (1 + double.CosPi(Math.Clamp((frequency - pass) / (stop - pass), 0, 1)));
            for (var lag = 0; lag < size; lag++)
            {
                response[lag] += gain / size * cosines[k * lag % size];
            }
        }

        return Grid.Tabulate(new(size, size), (i, j) => response[Math.Abs(i - j)]);
    }
}
