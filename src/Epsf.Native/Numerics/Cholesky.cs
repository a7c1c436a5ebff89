namespace Epsf.Numerics;

/// <summary>Solves small symmetric positive definite systems. Matrices are stored by rows.</summary>
internal static class Cholesky
{
    // A pivot below this fraction of its diagonal element is only round-off, so the matrix counts as singular.
    private const double LeastPivot = 1e-14;

    /// <summary>
    /// Overwrites the lower triangle with L, where L Lᵀ is the matrix. The diagonal receives 1 / Lᵢᵢ, so that
    /// solving needs no division. Returns false if the matrix is not positive definite.
    /// </summary>
    public static bool TryFactor(Span<double> matrix, int n)
    {
        for (var i = 0; i < n; i++)
        {
            for (var j = 0; j <= i; j++)
            {
                var sum = matrix[i * n + j];
                for (var k = 0; k < j; k++)
                {
                    sum -= matrix[i * n + k] * matrix[j * n + k];
                }

                if (j < i)
                {
                    matrix[i * n + j] = sum * matrix[j * n + j];
                }
                else if (sum > LeastPivot * Math.Abs(matrix[i * n + i]))
                {
                    matrix[i * n + i] = 1 / Math.Sqrt(sum);
                }
                else
                {
                    return false;
                }
            }
        }

        return true;
    }

    /// <summary>Replaces b with the solution of L y = b.</summary>
    public static void SolveLower(ReadOnlySpan<double> factor, Span<double> b)
    {
        var n = b.Length;
        for (var i = 0; i < n; i++)
        {
            var sum = b[i];
            for (var k = 0; k < i; k++)
            {
                sum -= factor[i * n + k] * b[k];
            }

            b[i] = sum * factor[i * n + i];
        }
    }

    /// <summary>Replaces b with the solution of L Lᵀ x = b.</summary>
    public static void Solve(ReadOnlySpan<double> factor, Span<double> b)
    {
        SolveLower(factor, b);
        var n = b.Length;
        for (var i = n - 1; i >= 0; i--)
        {
            var sum = b[i];
            for (var k = i + 1; k < n; k++)
            {
                sum -= factor[k * n + i] * b[k];
            }

            b[i] = sum * factor[i * n + i];
        }
    }
}
