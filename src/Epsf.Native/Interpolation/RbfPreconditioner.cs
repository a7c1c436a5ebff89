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
    private readonly RbfInterpolator options;
    private readonly int order;
    private readonly List<DifferenceFilter> filters = [];
    private readonly Grid filtered;

    public RbfPreconditioner(Shape shape, RbfInterpolator options)
    {
        this.options = options;
        order = options.PolynomialDegree + 1;
        filtered = new Grid(shape);
        for (var orderX = 0; orderX <= order; orderX++)
        {
            var orderY = order - orderX;
            if (orderX < shape.X && orderY < shape.Y)
            {
                filters.Add(CreateFilter(shape, orderY, orderX));
            }
        }
    }

    /// <summary>Writes the approximate weights for some values.</summary>
    /// <returns>The norm of the values' differences. It is zero if the values are a polynomial.</returns>
    public double Apply(Grid values, Grid weights)
    {
        weights.Values.Clear();
        var squaredNorm = 0.0;
        foreach (var filter in filters)
        {
            var spectrum = filter.Spectrum;
            filter.Forward.Apply(values, spectrum);
            squaredNorm += Simd.Dot(spectrum.Values, spectrum.Values);
            Simd.Multiply(spectrum.Values, filter.Gains.Values);
            filter.Back.Apply(spectrum, filtered);
            Simd.AddScaled(weights.Values, 1, filtered.Values);
        }

        return Math.Sqrt(squaredNorm);
    }

    /// <summary>The matrix that takes a line's differences of some order, and then their cosine transform.</summary>
    private static Grid CosinesOfDifferences(int points, int order)
    {
        // A difference has binomial coefficients of alternating sign, such as 1, -2, 1.
        var stencil = new double[order + 1];
        for (var i = 0; i <= order; i++)
        {
            var sign = i % 2 == 0 ? 1 : -1;
            stencil[i] = sign * SpecialFunctions.Binomial(order, i);
        }

        // The orthonormal transform of n numbers has the elements norm × cos(π k (2i + 1) / 2n).
        var n = points - order;
        double[] cosines = [.. Enumerable.Range(0, 4 * n).Select(i => double.CosPi(i / (2.0 * n)))];
        var matrix = new Grid(n, points);
        for (var k = 0; k < n; k++)
        {
            var norm = Math.Sqrt((k == 0 ? 1.0 : 2.0) / n);
            for (var i = 0; i < n; i++)
            {
                var cosine = norm * cosines[k * (2 * i + 1) % (4 * n)];
                for (var j = 0; j <= order; j++)
                {
                    matrix[k, i + j] += stencil[j] * cosine;
                }
            }
        }

        return matrix;
    }

    private DifferenceFilter CreateFilter(Shape shape, int orderY, int orderX)
    {
        var alongY = CosinesOfDifferences(shape.Y, orderY);
        var alongX = CosinesOfDifferences(shape.X, orderX);
        var forward = new SeparableTransform(alongY, alongX);
        var size = new Shape(shape.Y - orderY, shape.X - orderX);

        // A mixed difference counts once for each sequence in which its steps along x and y can be taken.
        var multiplicity = SpecialFunctions.Binomial(order, orderX);
        var gains = Grid.Tabulate(size, (y, x) => multiplicity * GainOfCosine(y, x));
        return new(forward, forward.Transposed(), gains, new Grid(size));

        // At zero frequency the gain would vanish or be infinite, so half the lowest frequency is used there.
        double GainOfCosine(int y, int x) => y == 0 && x == 0
            ? Gain(Math.PI / (2 * size.Longer), 0)
            : Gain(Math.PI * y / size.Y, Math.PI * x / size.X);
    }

    /// <summary>K at a frequency in radians per step: 1 / (the kernel's spectrum × the spectrum of Σ DᵀD).</summary>
    private double Gain(double ky, double kx)
    {
        // Sampling on a grid adds copies of the spectrum, 2π apart. The four nearest are enough.
        var function = options.Function;
        var spectrum = options.Smoothing;
        for (var j = -1; j <= 0; j++)
        {
            for (var i = -1; i <= 0; i++)
            {
                var y = ky + Math.Tau * j;
                var x = kx + Math.Tau * i;
                spectrum += function.Spectrum(x * x + y * y);
            }
        }

        var laplacian = 4 - 2 * Math.Cos(kx) - 2 * Math.Cos(ky);
        return 1 / (spectrum * Math.Pow(laplacian, order));
    }

    /// <summary>One term Dᵀ K D of the sum.</summary>
    /// <param name="Forward">D, followed by the cosine transform.</param>
    /// <param name="Back">The transpose of that.</param>
    /// <param name="Gains">K at each frequency.</param>
    /// <param name="Spectrum">Work space.</param>
    private sealed record DifferenceFilter(
        SeparableTransform Forward, SeparableTransform Back, Grid Gains, Grid Spectrum);
}
