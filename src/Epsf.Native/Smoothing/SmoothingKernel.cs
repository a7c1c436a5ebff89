namespace Epsf.Smoothing;

/// <summary>Least-squares smoothing kernels.</summary>
public static class SmoothingKernel
{
    /// <summary>The largest size of kernel.</summary>
    public const int MaxSize = 4097;

    /// <summary>
    /// The kernel that replaces each value by that of a polynomial fitted to the square around it.
    /// It sums to 1, and leaves any polynomial of that degree unchanged.
    /// </summary>
    /// <param name="size">The side of the square, which is odd.</param>
    /// <param name="degree">The polynomial's total degree, less than the size.</param>
    public static Grid Polynomial(int size, int degree)
    {
        if (size is < 1 or > MaxSize || size % 2 == 0)
        {
            throw BadInput.Error($"A kernel's size must be odd, and between 1 and {MaxSize}, not {size}.");
        }

        if (degree < 0 || degree >= size)
        {
            throw BadInput.Error($"A kernel of size {size} needs a degree between 0 and {size - 1}, not {degree}.");
        }

        // Products pᵢ(y) pⱼ(x) of orthonormal polynomials are an orthonormal basis on the square, so
        // the fit at the centre is Σ pᵢ(0) pⱼ(0) pᵢ(y) pⱼ(x) over i + j ≤ degree. Odd ones vanish at 0.
        var basis = OrthonormalPolynomials(size, degree);
        var kernel = new Grid(size, size);
        var middle = size / 2;
        var evenDegree = degree - degree % 2;

        // As i falls, one more j is allowed. So the sum of pⱼ(0) pⱼ(x) over j ≤ degree - i gains one term each time.
        var sumAlongX = new double[size];
        for (var i = evenDegree; i >= 0; i -= 2)
        {
            var j = evenDegree - i;
            Simd.AddScaled(sumAlongX, basis[j, middle], basis.Row(j));
            for (var y = 0; y < size; y++)
            {
                Simd.AddScaled(kernel.Row(y), basis[i, middle] * basis[i, y], sumAlongX);
            }
        }

        return kernel;
    }

    /// <summary>The polynomials p₀, p₁, ... that are orthonormal on a line of points, one in each row.</summary>
    /// <remarks>Each is x times the one before, made orthogonal to all earlier ones (Gram-Schmidt).</remarks>
    private static Grid OrthonormalPolynomials(int size, int degree)
    {
        var basis = new Grid(degree + 1, size);
        for (var i = 0; i <= degree; i++)
        {
            var row = basis.Row(i);
            for (var x = 0; x < size; x++)
            {
                row[x] = i == 0 ? 1 : (x - size / 2) * basis[i - 1, x];
            }

            for (var j = i - 1; j >= 0; j--)
            {
                Simd.AddScaled(row, -Simd.Dot(row, basis.Row(j)), basis.Row(j));
            }

            Simd.Scale(row, 1 / Math.Sqrt(Simd.Dot(row, row)));
        }

        return basis;
    }
}
