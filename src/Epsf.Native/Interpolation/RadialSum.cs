namespace Epsf.Interpolation;

/// <summary>
/// Computes Σ w φ(|p - node|) over the nodes of a grid, where p is each node in turn plus one common offset.
/// </summary>
/// <remarks>
/// That sum is a convolution, so it is a product of spectra. The spectra come from the Hartley transform, which is
/// like Fourier's but real. Its period is twice the grid's size, so that no term wraps around the edge.
/// </remarks>
internal sealed class RadialSum
{
    private readonly RadialFunction function;
    private readonly Shape period;
    private readonly SeparableTransform forward;
    private readonly SeparableTransform inverse;
    private readonly SeparableTransform kernelTransform;
    private readonly Grid spectrum;
    private readonly Grid product;

    // Holds a kernel's spectrum that is not kept. It is null if all of them are kept.
    private readonly Grid? scratch;
    private readonly Dictionary<Point, Grid> kernelSpectra = [];

    /// <param name="shape">The shape of the grid.</param>
    /// <param name="function">φ.</param>
    /// <param name="keepsSpectra">Whether to remember the kernel's spectrum at every offset, or only at zero.</param>
    public RadialSum(Shape shape, RadialFunction function, bool keepsSpectra)
    {
        this.function = function;
        period = new Shape(2 * shape.Y, 2 * shape.X);
        forward = new SeparableTransform(Hartley(period.Y, shape.Y), Hartley(period.X, shape.X));
        inverse = forward.Transposed();
        kernelTransform = new SeparableTransform(Hartley(period.Y, period.Y), Hartley(period.X, period.X));
        spectrum = new Grid(period);
        product = new Grid(period);
        scratch = keepsSpectra ? null : new Grid(period);
    }

    public void SetWeights(Grid weights) => forward.Apply(weights, spectrum);

    /// <summary>Sets result[y, x] to the sum at (x, y) + <paramref name="offset"/>.</summary>
    public void Evaluate(Point offset, Grid result)
    {
        MultiplySpectra(KernelSpectrum(offset));
        inverse.Apply(product, result);
    }

    /// <summary>Sets <see cref="product"/> to the spectrum of the weights convolved with a kernel.</summary>
    /// <remarks>
    /// The convolution theorem of the Hartley transform mixes the four frequencies (±y, ±x). It does so through the
    /// parts of the kernel's spectrum that are even or odd along each axis. "Mirror" means the negative frequency.
    /// </remarks>
    private void MultiplySpectra(Grid kernel)
    {
        for (var y = 0; y <= period.Y / 2; y++)
        {
            var mirrorY = y == 0 ? 0 : period.Y - y;
            var kernelRow = kernel.Row(y);
            var kernelMirrorRow = kernel.Row(mirrorY);
            var weightRow = spectrum.Row(y);
            var weightMirrorRow = spectrum.Row(mirrorY);
            var productRow = product.Row(y);
            var productMirrorRow = product.Row(mirrorY);
            for (var x = 0; x <= period.X / 2; x++)
            {
                var mirrorX = x == 0 ? 0 : period.X - x;
                var sum = kernelRow[x] + kernelRow[mirrorX];
                var difference = kernelRow[x] - kernelRow[mirrorX];
                var mirrorSum = kernelMirrorRow[x] + kernelMirrorRow[mirrorX];
                var mirrorDifference = kernelMirrorRow[x] - kernelMirrorRow[mirrorX];

                // Each of these is 4 times the part of that name.
                var even = sum + mirrorSum;
                var oddInY = sum - mirrorSum;
                var oddInX = difference + mirrorDifference;
                var oddInBoth = difference - mirrorDifference;

                var a = weightRow[x];
                var b = weightRow[mirrorX];
                var c = weightMirrorRow[x];
                var d = weightMirrorRow[mirrorX];
                productRow[x] = even * a + oddInX * b + oddInY * c + oddInBoth * d;
                productRow[mirrorX] = even * b - oddInX * a + oddInY * d - oddInBoth * c;
                productMirrorRow[x] = even * c + oddInX * d - oddInY * a - oddInBoth * b;
                productMirrorRow[mirrorX] = even * d - oddInX * c - oddInY * b + oddInBoth * a;
            }
        }
    }

    /// <summary>The matrix of cos θ + sin θ, with θ = 2π k i / period, for frequency k and point i.</summary>
    private static Grid Hartley(int period, int points)
    {
        var wave = new double[period];
        for (var i = 0; i < period; i++)
        {
            var (sin, cos) = double.SinCosPi(2.0 * i / period);
            wave[i] = cos + sin;
        }

        return Grid.Tabulate(new(period, points), (frequency, i) => wave[frequency * i % period]);
    }

    private Grid KernelSpectrum(Point offset)
    {
        if (kernelSpectra.TryGetValue(offset, out var kernel))
        {
            return kernel;
        }

        // The solver uses the offset zero in every iteration, so that spectrum is always kept.
        if (scratch is null || offset == default)
        {
            kernel = new Grid(period);
            kernelSpectra[offset] = kernel;
        }
        else
        {
            kernel = scratch;
        }

        TabulateKernel(offset, kernel);
        kernelTransform.Apply(kernel, kernel);
        return kernel;
    }

    /// <summary>Writes φ over one period. The second half of each axis holds the negative distances.</summary>
    private void TabulateKernel(Point offset, Grid kernel)
    {
        // This undoes the factor of 4 in MultiplySpectra, and normalises the inverse transform.
        var scale = 0.25 / period.Area;
        for (var y = 0; y < period.Y; y++)
        {
            var dy = (2 * y < period.Y ? y : y - period.Y) + offset.Y;
            for (var x = 0; x < period.X; x++)
            {
                var dx = (2 * x < period.X ? x : x - period.X) + offset.X;
                kernel[y, x] = scale * function.At(dx * dx + dy * dy);
            }
        }
    }
}
