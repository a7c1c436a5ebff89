namespace Epsf.Fitting;

/// <summary>A least-squares problem whose model the caller evaluates.</summary>
/// <param name="weights">1/σ for each point, all positive and finite.</param>
/// <param name="parameterCount">The number of parameters.</param>
/// <param name="tabulate">
/// Given the parameters, fills a table's first row with model minus data, and each further row
/// with the derivative by one parameter.
/// </param>
internal sealed class TabulatedResiduals(double[] weights, int parameterCount, Action<ReadOnlySpan<double>, Grid> tabulate) : ILeastSquares
{
    private readonly Grid table = new(parameterCount + 1, weights.Length);
    private double absoluteResidual;

    public bool HasWeights { get; } = Array.Exists(weights, weight => weight != 1);

    /// <summary>Σ |residual| at the last evaluation, without weights, over the model's total flux. NaN if it has none.</summary>
    public double QFit(IReadOnlyList<FitParameter> parameters, ReadOnlySpan<double> values)
    {
        var flux = 0.0;
        for (var i = 0; i < values.Length; i++)
        {
            flux += parameters[i].Kind == ParameterKind.Flux ? values[i] : 0;
        }

        return flux == 0 ? double.NaN : absoluteResidual / Math.Abs(flux);
    }

    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        tabulate(parameters, table);
        absoluteResidual = 0;
        foreach (var residual in table.Row(0))
        {
            absoluteResidual += Math.Abs(residual);
        }

        Simd.Multiply(table.Row(0), weights);
        for (var i = 0; i < parameterCount; i++)
        {
            Simd.Multiply(table.Row(i + 1), weights);
            gradient[i] = Simd.Dot(table.Row(0), table.Row(i + 1));
            for (var j = 0; j <= i; j++)
            {
                curvature[i * parameterCount + j] = curvature[j * parameterCount + i] = Simd.Dot(table.Row(i + 1), table.Row(j + 1));
            }
        }

        return 0.5 * Simd.Dot(table.Row(0), table.Row(0));
    }
}
