using MathNet.Numerics;

namespace Epsf.Interpolation;

/// <summary>
/// Approximate RBF weights for a grid of values: exact far from the edges, and close at them.
/// </summary>
/// <remarks>
/// On an endless grid the weights are the values filtered by the reciprocal of the kernel's spectrum.
/// Here that filter is split as Σ Dᵀ K D, where D runs over the differences of one order more than
/// the polynomial's degree, and K is the rest, applied to cosine transforms. D removes the polynomials,
/// so the weights are orthogonal to them, as the interpolation conditions require.
/// </remarks>
internal sealed class RbfPreconditioner
{
    private readonly (SeparableTransform Forward, SeparableTransform Back, Grid Gain, Grid Spectrum)[] terms;
    private readonly Grid term;
    private readonly RbfInterpolator options;
    private readonly int order;

    public RbfPreconditioner(Shape shape, RbfInterpolator options)
    {
        (term, this.options, order) = (new Grid(shape), options, options.PolynomialDegree + 1);
        terms = [.. Enumerable.Range(0, order + 1).Where(x => x < shape.X && order - x < shape.Y).Select(x => Term(shape, order - x, x))];
    }

    /// <summary>Writes the weights. Returns the norm of the values' differences, which is zero for a polynomial.</summary>
    public double Apply(Grid values, Grid weights)
    {
        weights.Values.Clear();
        var square = 0.0;
        foreach (var (forward, back, gain, spectrum) in terms)
        {
            forward.Apply(values, spectrum);
            square += Simd.Dot(spectrum.Values, spectrum.Values);
            Simd.Multiply(spectrum.Values, gain.Values);
            back.Apply(spectrum, term);
            Simd.AddScaled(weights.Values, 1, term.Values);
        }

        return Math.Sqrt(square);
    }

    /// <summary>The orthonormal cosine transform of a line's differences of some order.</summary>
    private static Grid CosinesOfDifferences(int points, int order)
    {
        var n = points - order;
        double[] stencil = [.. Enumerable.Range(0, order + 1).Select(i => (1 - i % 2 * 2) * SpecialFunctions.Binomial(order, i))];
        double[] cosines = [.. Enumerable.Range(0, 4 * n).Select(i => double.CosPi(i / (2.0 * n)))];
        var matrix = new Grid(n, points);
        for (var k = 0; k < n; k++)
        {
            var norm = Math.Sqrt((k == 0 ? 1.0 : 2.0) / n);
            for (var i = 0; i < n; i++)
            {
                var cosine = norm * cosines[k * (2 * i + 1) % (4 * n)];
                for (var tap = 0; tap <= order; tap++)
                {
                    matrix[k, i + tap] += stencil[tap] * cosine;
                }
            }
        }

        return matrix;
    }

    private (SeparableTransform, SeparableTransform, Grid, Grid) Term(Shape shape, int orderY, int orderX)
    {
        var forward = new SeparableTransform(CosinesOfDifferences(shape.Y, orderY), CosinesOfDifferences(shape.X, orderX));
        var (size, multiplicity) = (new Shape(shape.Y - orderY, shape.X - orderX), SpecialFunctions.Binomial(order, orderX));

        // Half the lowest frequency stands in for zero, where the gain would vanish or be infinite.
        var gain = Grid.Tabulate(size, (y, x) => multiplicity * (y + x == 0
            ? Gain(Math.PI / (2 * size.Longer), 0)
            : Gain(Math.PI * y / size.Y, Math.PI * x / size.X)));
        return (forward, forward.Transposed(), gain, new Grid(size));
    }

    /// <summary>K at a frequency in radians per step. Sampling adds aliases to the spectrum, of which the nearest are enough.</summary>
    private double Gain(double ky, double kx)
    {
        var (function, spectrum) = (options.Function, options.Smoothing);
        for (var j = -1; j <= 0; j++)
        {
            for (var i = -1; i <= 0; i++)
            {
                double y = ky + Math.Tau * j, x = kx + Math.Tau * i;
                spectrum += function.Spectrum(x * x + y * y);
            }
        }

        return 1 / (spectrum * Math.Pow(4 - 2 * Math.Cos(kx) - 2 * Math.Cos(ky), order));
    }
}
