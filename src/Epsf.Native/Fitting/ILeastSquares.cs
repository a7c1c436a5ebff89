namespace Epsf.Fitting;

/// <summary>A sum of squared residuals r, with Jacobian J.</summary>
internal interface ILeastSquares
{
    /// <summary>Returns ½ Σ r², and writes the gradient Jᵀr and the curvature JᵀJ, by rows.</summary>
    double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature);
}
