namespace Epsf.Joint.Detail;

/// <summary>
/// The waves Φ of which the detail is a sum. Each is a wave along y times one along x, and so has a place and a
/// frequency. A ring, a spike or an edge needs few of them.
/// </summary>
/// <remarks>A grid with a value for each wave has a row for each wave along x, which saves a transposition.</remarks>
/// <param name="shape">The shape of a grid of coefficients.</param>
internal sealed class PatchWaves(Shape shape)
{
    /// <summary>The number of patches that overlap any one point. A wave's squared norm is 1 over this.</summary>
    public const int Redundancy = 4;

    private readonly AxisPatches alongY = new(shape.Y);
    private readonly AxisPatches alongX = new(shape.X);

    /// <summary>Multiplies a value of each wave by the power that the spline passes at its frequency.</summary>
    public static Grid TimesTransfer(Grid values) =>
        Grid.Tabulate(values.Shape, (x, y) => values[x, y] * Transfer(x, y));

    /// <inheritdoc cref="AxisPatches.Transfer"/>
    public static double Transfer(int x, int y) =>
        AxisPatches.Transfer[x % AxisPatches.Length] * AxisPatches.Transfer[y % AxisPatches.Length];

    /// <summary>Φᵀ c.</summary>
    public Grid Analyze(Grid coefficients) => Analyze(coefficients, AxisPatches.Waves);

    /// <summary>Φ a.</summary>
    public Grid Synthesize(Grid amplitudes) => Synthesize(amplitudes, AxisPatches.Waves);

    /// <summary>The mean under each wave of a value that each coefficient has.</summary>
    public Grid MeanUnderEach(Grid values)
    {
        var means = Analyze(values, AxisPatches.SquaredWaves);
        Simd.Scale(means.Values, Redundancy);
        return means;
    }

    /// <summary>The variance of each coefficient, if the amplitudes are independent and have some variances.</summary>
    public Grid VarianceOfSum(Grid variances) => Synthesize(variances, AxisPatches.SquaredWaves);

    /// <summary>Averages a value of each wave with those of its neighbours in place and in frequency.</summary>
    public static Grid Smooth(Grid values) => AxisPatches.Smooth(AxisPatches.Smooth(values).Transposed()).Transposed();

    private Grid Analyze(Grid coefficients, Grid waves) =>
        alongX.Analyze(alongY.Analyze(coefficients, waves).Transposed(), waves);

    private Grid Synthesize(Grid amplitudes, Grid waves) =>
        alongY.Synthesize(alongX.Synthesize(amplitudes, waves).Transposed(), waves);
}
