namespace Epsf.Joint.Basis;

/// <summary>What is known of the ePSF and the stars before the solve. It sets the sizes of modes and priors.</summary>
/// <param name="Covariance">The covariance of the Gaussian that is most like the ePSF, in pixels².</param>
/// <param name="CoreFwhm">The width of the ePSF's peak in pixels, beyond which its wings begin.</param>
/// <param name="Flux">A typical star's flux.</param>
internal sealed record EpsfGuess(Matrix2 Covariance, double CoreFwhm, double Flux)
{
    /// <summary>The peak of that Gaussian, for unit flux.</summary>
    public double Peak => 1 / (Math.Tau * Math.Sqrt(Covariance.Determinant));
}
