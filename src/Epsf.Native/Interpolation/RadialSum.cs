namespace Epsf.Interpolation;

/// <summary>
/// Sums Σ w φ(|p - node|) over the nodes of a grid, at every node plus a common offset. That is a
/// convolution, done here with Hartley transforms of twice the grid's size so that nothing wraps.
/// </summary>
internal sealed class RadialSum
{
    private readonly RadialFunction function;
    private readonly Shape period;
    private readonly SeparableTransform forward;
    private readonly SeparableTransform inverse;
    private readonly SeparableTransform kernelTransform;
    private readonly Grid spectrum;
    private readonly Grid product;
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
        var kernel = KernelSpectrum(offset);

        // The convolution theorem of this transform couples the four frequencies (±y, ±x), through
        // the parts of the kernel that are even or odd along each axis.
        for (var y = 0; y <= period.Y / 2; y++)
        {
            var mirrorY = y == 0 ? 0 : period.Y - y;
            Span<double> k = kernel.Row(y), kMirror = kernel.Row(mirrorY), w = spectrum.Row(y), wMirror = spectrum.Row(mirrorY);
            Span<double> p = product.Row(y), pMirror = product.Row(mirrorY);
            for (var x = 0; x <= period.X / 2; x++)
            {
                var mirrorX = x == 0 ? 0 : period.X - x;
                double sum = k[x] + k[mirrorX], difference = k[x] - k[mirrorX];
                double sumMirror = kMirror[x] + kMirror[mirrorX], differenceMirror = kMirror[x] - kMirror[mirrorX];
                double even = sum + sumMirror, oddY = sum - sumMirror;
                double oddX = difference + differenceMirror, odd = difference - differenceMirror;
                double a = w[x], b = w[mirrorX], c = wMirror[x], d = wMirror[mirrorX];
                p[x] = even * a + oddX * b + oddY * c + odd * d;
                p[mirrorX] = even * b - oddX * a + oddY * d - odd * c;
                pMirror[x] = even * c + oddX * d - oddY * a - odd * b;
                pMirror[mirrorX] = even * d - oddX * c - oddY * b + odd * a;
            }
        }

        inverse.Apply(product, result);
    }

    private static Grid Hartley(int period, int points)
    {
        var cas = new double[period];
        for (var i = 0; i < period; i++)
        {
            var (sin, cos) = double.SinCosPi(2.0 * i / period);
            cas[i] = cos + sin;
        }

        return Grid.Tabulate(new(period, points), (frequency, i) => cas[frequency * i % period]);
    }

    private Grid KernelSpectrum(Point offset)
    {
        if (!kernelSpectra.TryGetValue(offset, out var kernel))
        {
            var scale = 0.25 / period.Area;
            kernel = scratch is not null && offset != default ? scratch : kernelSpectra[offset] = new Grid(period);
            for (var y = 0; y < period.Y; y++)
            {
                var dy = (2 * y < period.Y ? y : y - period.Y) + offset.Y;
                for (var x = 0; x < period.X; x++)
                {
                    var dx = (2 * x < period.X ? x : x - period.X) + offset.X;
                    kernel[y, x] = scale * function.At(dx * dx + dy * dy);
                }
            }

            kernelTransform.Apply(kernel, kernel);
        }

        return kernel;
    }
}
