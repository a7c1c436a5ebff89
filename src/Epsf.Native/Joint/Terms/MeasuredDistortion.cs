using Epsf.Variation;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Joint.Terms;

/// <summary>Solves for a distortion, leaving at zero each part of it that the dithers cannot measure.</summary>
/// <remarks>
/// Frames that drift along a line say nothing of how a distortion changes across that line, and small dithers say
/// little of any. So the polynomial is split into patterns whose errors are independent, and which are orthonormal
/// over the field. A pattern's amplitude and its σ are then RMS shifts in pixels, and each is judged alone.
/// </remarks>
internal static class MeasuredDistortion
{
    /// <summary>In pixels. A WCS that is further off than this would not link its stars.</summary>
    public const double LargestShift = 3;

    // In pixels. A pattern whose σ is below this is kept whatever its amplitude, since its noise does no harm.
    private const double HarmlessError = 0.003;

    // Any other is kept only if its amplitude is this many σ. Among the 36 patterns, noise does that once in 50,000.
    private const double LeastSigmas = 5;

    /// <summary>The coefficients of a distortion of some degree, given their normal equations.</summary>
    public static double[] Solve(Evidence evidence, int degree)
    {
        var count = evidence.Target.Length;
        var normal = CreateMatrix.Dense(count, count, evidence.Normal);
        var target = CreateVector.Dense(evidence.Target);
        var coefficients = CreateVector.Dense<double>(count);
        if (!double.IsFinite(normal.Trace()))
        {
            return coefficients.ToArray();
        }

        var orthonormal = MeanProducts(degree).Cholesky().Factor.Inverse();
        var patterns = (orthonormal * normal * orthonormal.Transpose()).Evd(Symmetricity.Symmetric);
        for (var i = 0; i < count; i++)
        {
            var pattern = patterns.EigenVectors.Column(i) * orthonormal;
            var precision = patterns.EigenValues[i].Real;
            var amplitude = pattern.DotProduct(target) / precision;
            var error = 1 / Math.Sqrt(precision);
            if (error < HarmlessError || (error < LargestShift && Math.Abs(amplitude) > LeastSigmas * error))
            {
                coefficients += amplitude * pattern;
            }
        }

        return coefficients.ToArray();
    }

    /// <summary>The mean over the field of the product of the shifts that each two coefficients give.</summary>
    private static Matrix<double> MeanProducts(int degree)
    {
        // Each term has a coefficient along x, and then one along y.
        var terms = Distortion.TermsOf(degree);
        return CreateMatrix.Dense(2 * terms.Length, 2 * terms.Length, (i, j) =>
        {
            var first = terms[i / 2];
            var second = terms[j / 2];
            return i % 2 == j % 2 ? MeanPower(first.X + second.X) * MeanPower(first.Y + second.Y) : 0;
        });
    }

    /// <summary>The mean of tⁿ from −1 to 1.</summary>
    private static double MeanPower(int power) => power % 2 == 0 ? 1.0 / (power + 1) : 0;
}
