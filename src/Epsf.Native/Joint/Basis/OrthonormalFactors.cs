namespace Epsf.Joint.Basis;

/// <summary>
/// Gram-Schmidt on the factors of some views or frames. It finds combinations b of their factors a that are
/// orthonormal over them: a = L b, where L Lᵀ is the weighted mean of a aᵀ and L is lower triangular.
/// </summary>
/// <remarks>The first factor is 1. So b₀ is 1 too, and every other bₖ has a mean of 0 and an RMS of 1.</remarks>
internal sealed class OrthonormalFactors
{
    // A factor is not independent if the RMS of the part that earlier ones cannot imitate is below this.
    private const double LeastIndependentPart = 1e-4;

    // The rows of L and of its inverse, as far as the diagonal.
    private readonly double[][] lower;
    private readonly double[][] inverse;

    private OrthonormalFactors(double[] cholesky, int count)
    {
        lower = new double[count][];
        inverse = new double[count][];
        for (var i = 0; i < count; i++)
        {
            // The Cholesky factor has reciprocals on its diagonal.
            lower[i] = [.. cholesky.AsSpan(i * count, i), 1 / cholesky[i * count + i]];
            inverse[i] = new double[i + 1];
        }

        for (var j = 0; j < count; j++)
        {
            var column = new double[count];
            column[j] = 1;
            Cholesky.SolveLower(cholesky, column);
            for (var i = j; i < count; i++)
            {
                inverse[i][j] = column[i];
            }
        }
    }

    public int Count => lower.Length;

    /// <summary>Those of a single factor that is 1 everywhere.</summary>
    public static OrthonormalFactors Constant { get; } = new([1], 1);

    /// <summary>Finds the combinations, or returns null if the factors are not independent.</summary>
    public static OrthonormalFactors? Of(IReadOnlyList<double[]> factors, IReadOnlyList<double> weights)
    {
        var count = factors[0].Length;
        var totalWeight = weights.Sum();
        var gram = new double[count * count];
        for (var item = 0; item < factors.Count; item++)
        {
            var share = weights[item] / totalWeight;
            for (var i = 0; i < count; i++)
            {
                Simd.AddScaled(gram.AsSpan(i * count, count), share * factors[item][i], factors[item]);
            }
        }

        var areIndependent = Cholesky.TryFactor(gram, count)
            && !Enumerable.Range(0, count).Any(i => gram[i * count + i] > 1 / LeastIndependentPart);
        return areIndependent ? new OrthonormalFactors(gram, count) : null;
    }

    /// <summary>L[i, k]: how much of combination k is in factor i, for k ≤ i.</summary>
    public double Loading(int factor, int combination) => lower[factor][combination];

    /// <summary>L⁻¹[k, i]: how much of factor i is in combination k, for i ≤ k.</summary>
    public double Share(int combination, int factor) => inverse[combination][factor];

    /// <summary>The value bₖ of one combination, for a view or a frame with some factors.</summary>
    public double Value(int combination, ReadOnlySpan<double> factors) =>
        Simd.Dot(inverse[combination], factors[..(combination + 1)]);
}
