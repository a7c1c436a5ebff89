namespace Epsf.Photometry;

/// <summary>
/// The covariance s² (JᵀJ)⁻¹ of a group's parameters, kept as the Cholesky factor L of JᵀJ = L Lᵀ.
/// One instance serves one thread.
/// </summary>
internal sealed class GroupCovariance(GroupModel model)
{
    private readonly double[] factor = new double[ParameterLayout.MostParameters * ParameterLayout.MostParameters];
    private readonly double[] work = new double[ParameterLayout.MostParameters];

    // The variance s² of a weighted pixel. It is NaN if there is no covariance.
    private double variance;

    /// <summary>Evaluates the model at the best parameters, and factors its curvature there.</summary>
    /// <param name="parameters">The best parameters.</param>
    /// <param name="hasErrors">Whether the pixels' errors are known. If not, s² comes from the residuals.</param>
    /// <param name="degreesOfFreedom">The number of pixels minus the number of free parameters.</param>
    public void Update(ReadOnlySpan<double> parameters, bool hasErrors, int degreesOfFreedom)
    {
        var chiSquare = 2 * model.Evaluate(parameters, work, factor);
        if (!Cholesky.TryFactor(factor, model.ParameterCount))
        {
            variance = double.NaN;
        }
        else if (hasErrors)
        {
            variance = 1;
        }
        else
        {
            variance = degreesOfFreedom > 0 ? chiSquare / degreesOfFreedom : double.NaN;
        }
    }

    /// <summary>A parameter's σ. A diagonal element of (L Lᵀ)⁻¹ is the squared length of a column of L⁻¹.</summary>
    public double Sigma(int parameter)
    {
        var column = work.AsSpan(0, model.ParameterCount);
        column.Clear();
        column[parameter] = 1;
        Cholesky.SolveLower(factor, column);
        return Math.Sqrt(variance * Simd.Dot(column, column));
    }

    /// <summary>
    /// Removes from a vector v over the pixels the part that a change in the stars' own parameters would fit.
    /// It leaves v - J (JᵀJ)⁻¹ Jᵀ v.
    /// </summary>
    public void ProjectOutStars(Span<double> vector)
    {
        var scales = model.Scales;
        var change = work.AsSpan(0, model.ParameterCount);
        for (var i = 0; i < change.Length; i++)
        {
            change[i] = scales[i] * Simd.Dot(model.Derivative(i), vector);
        }

        Cholesky.Solve(factor, change);
        for (var i = 0; i < change.Length; i++)
        {
            Simd.AddScaled(vector, -scales[i] * change[i], model.Derivative(i));
        }
    }
}
