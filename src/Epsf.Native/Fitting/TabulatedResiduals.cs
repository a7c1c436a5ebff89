namespace Epsf.Fitting;

/// <summary>A least-squares problem whose model the caller evaluates.</summary>
/// <param name="weights">1/σ for each point, all positive and finite.</param>
/// <param name="parameterCount">The number of parameters.</param>
/// <param name="tabulate">
/// Given the parameters, fills a table's first row with model minus data, and each further row
/// with the derivative by one parameter.
/// </param>
internal sealed class TabulatedResiduals(
    double[] weights, int parameterCount, Action<ReadOnlySpan<double>, Grid> tabulate) : ILeastSquares
{
    private readonly Grid table = weights.Length > 0
        ? new(parameterCount + 1, weights.Length)
        : throw BadInput.Error("There is no point to fit. Check the mask and the weights.");

    private double absoluteResidual;

    /// <summary>Whether the weights are 1/σ. If they are all 1, then σ is unknown.</summary>
    public bool HasWeights { get; } = Array.Exists(weights, weight => weight != 1);

    /// <summary>
    /// Σ |residual| at the last evaluation, without weights, divided by the model's total flux.
    /// It is NaN for a model with no flux.
    /// </summary>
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
        var residuals = table.Row(0);
        absoluteResidual = 0;
        foreach (var residual in residuals)
        {
            absoluteResidual += Math.Abs(residual);
        }

        Simd.Multiply(residuals, weights);
        for (var i = 0; i < parameterCount; i++)
        {
            Simd.Multiply(Derivatives(i), weights);
            gradient[i] = Simd.Dot(residuals, Derivatives(i));
            for (var j = 0; j <= i; j++)
            {
                var element = Simd.Dot(Derivatives(i), Derivatives(j));
                curvature[i * parameterCount + j] = element;
                curvature[j * parameterCount + i] = element;
            }
        }

        return 0.5 * Simd.Dot(residuals, residuals);
    }

    private Span<double> Derivatives(int parameter) => table.Row(parameter + 1);
}
