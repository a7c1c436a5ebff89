namespace Epsf.Fitting;

/// <summary>A sum of squared residuals r, with Jacobian J.</summary>
internal interface ILeastSquares
{
    /// <summary>Returns ½ Σ r², and writes Jᵀr and JᵀJ.</summary>
    double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature);
}
