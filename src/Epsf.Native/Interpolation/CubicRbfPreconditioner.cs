namespace Epsf.Interpolation;

/// <summary>
/// Approximate r³ weights for a grid of values: exact far from the edges, and close at them.
/// </summary>
/// <remarks>
/// On an endless grid the weights are the values filtered by about |k|⁵. Here that filter is split
/// as Σ Dᵀ K D, where D runs over the three second differences that fit inside the grid and K is the
/// remaining |k|, applied to cosine transforms. D removes planes, so the weights are orthogonal to
/// planes, as the interpolation conditions require.
/// </remarks>
internal sealed class CubicRbfPreconditioner
{
    private readonly (SeparableTransform Forward, SeparableTransform Back, Grid Gain, Grid Spectrum)[] terms;
    private readonly Grid term;

    public CubicRbfPreconditioner(Shape shape)
    {
        term = new Grid(shape);
        terms = [Term(shape, 2, 0, 1), Term(shape, 1, 1, 2), Term(shape, 0, 2, 1)];
    }

    public void Apply(Grid values, Grid weights)
    {
        weights.Values.Clear();
        foreach (var (forward, back, gain, spectrum) in terms)
        {
            forward.Apply(values, spectrum);
            Simd.Multiply(spectrum.Values, gain.Values);
            back.Apply(spectrum, term);
            Simd.AddScaled(weights.Values, 1, term.Values);
        }
    }

    private static (SeparableTransform, SeparableTransform, Grid, Grid) Term(Shape shape, int orderY, int orderX, int multiplicity)
    {
        var forward = new SeparableTransform(CosinesOfDifferences(shape.Y, orderY), CosinesOfDifferences(shape.X, orderX));
        var size = new Shape(shape.Y - orderY, shape.X - orderX);

        // Half the lowest frequency stands in for zero, where the gain would vanish.
        var gain = Grid.Tabulate(size, (y, x) => multiplicity * (y + x == 0
            ? Gain(Math.PI / (2 * size.Longer), 0)
            : Gain(Math.PI * y / size.Y, Math.PI * x / size.X)));
        return (forward, forward.Transposed(), gain, new Grid(size));
    }

    /// <summary>The orthonormal cosine transform of a line's differences of some order.</summary>
    private static Grid CosinesOfDifferences(int points, int order)
    {
        var n = points - order;
        ReadOnlySpan<double> stencil = order switch { 0 => [1], 1 => [-1, 1], _ => [1, -2, 1] };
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

    /// <summary>
    /// K at a frequency in radians per step. The transform of r³ is 18π / |k|⁵; sampling adds its
    /// aliases, of which the nearest give all but a per cent.
    /// </summary>
    private static double Gain(double ky, double kx)
    {
        var kernel = 0.0;
        for (var j = -1; j <= 0; j++)
        {
            for (var i = -1; i <= 0; i++)
            {
                double y = ky + Math.Tau * j, x = kx + Math.Tau * i, square = x * x + y * y;
                kernel += 18 * Math.PI / (square * square * Math.Sqrt(square));
            }
        }

        var laplacian = 4 - 2 * Math.Cos(kx) - 2 * Math.Cos(ky);
        return 1 / (kernel * laplacian * laplacian);
    }
}
