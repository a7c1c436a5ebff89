namespace Epsf.Joint;

/// <summary>
/// Products of a function of y and one of x, under an envelope, up to some order, which is the
/// hypotenuse of their indices. The order follows
/// the data: it grows while they say something about the finest modes, and shrinks when they do not.
/// </summary>
internal sealed class SeparableModes : IModeFamily
{
    // The degrees of freedom in the last two orders above which there should be more, and below which fewer.
    private const double GrowAbove = 1, ShrinkBelow = 0.1;
    private const int LeastOrder = 8, Growth = 5;

    private readonly Grid allY, allX;
    private readonly Grid? envelope;
    private readonly PriorVariance prior;
    private readonly int workers;
    private (int Y, int X)[] indices = [];
    private Grid alongY, alongX, alongXTransposed, alongYTransposed;
    private (Grid Full, Grid Half, Grid Small)[] scratch = [];

    /// <param name="allY">The coefficients of each function of y, as a row.</param>
    /// <param name="allX">The same along x, and as many.</param>
    /// <param name="envelope">A factor for each coefficient, if any.</param>
    /// <param name="prior">The prior.</param>
    /// <param name="order">The highest order to start with.</param>
    /// <param name="workers">The number of threads.</param>
    public SeparableModes(Grid allY, Grid allX, Grid? envelope, PriorVariance prior, int order, int workers)
    {
        (this.allY, this.allX, this.envelope, this.prior, this.workers) = (allY, allX, envelope, prior, workers);
        alongY = alongX = alongXTransposed = alongYTransposed = allY;
        Resize(order);
    }

    public IReadOnlyList<(PriorVariance Prior, Quad Features)> Modes { get; private set; } = [];

    public int Order { get; private set; }

    /// <summary>Moves the order, given each mode's freedom.</summary>
    public void Adapt(ReadOnlySpan<double> freedoms)
    {
        var byOrder = new double[Order + 1];
        for (var i = 0; i < indices.Length; i++)
        {
            byOrder[(int)Math.Ceiling(double.Hypot(indices[i].Y, indices[i].X))] += freedoms[i];
        }

        var order = Order;
        while (order > LeastOrder && byOrder[(order - 2)..].Sum() < ShrinkBelow)
        {
            order--;
        }

        Resize(byOrder[^2..].Sum() > GrowAbove ? Order + Growth : order);
    }

    public void Project(Grid coefficients, Span<double> products, int worker)
    {
        var (full, half, small) = scratch[worker];
        if (envelope is not null)
        {
            full.CopyFrom(coefficients);
            Simd.Multiply(full.Values, envelope.Values);
        }

        MatrixProduct.Multiply(alongY, envelope is null ? coefficients : full, half);
        MatrixProduct.Multiply(half, alongXTransposed, small);
        for (var i = 0; i < indices.Length; i++)
        {
            products[i] = small[indices[i].Y, indices[i].X];
        }
    }

    public void Add(ReadOnlySpan<double> amplitudes, Grid coefficients, int worker)
    {
        var (full, half, small) = scratch[worker];
        small.Values.Clear();
        for (var i = 0; i < indices.Length; i++)
        {
            small[indices[i].Y, indices[i].X] = amplitudes[i];
        }

        MatrixProduct.Multiply(small, alongX, half);
        MatrixProduct.Multiply(alongYTransposed, half, full);
        if (envelope is not null)
        {
            Simd.Multiply(full.Values, envelope.Values);
        }

        Simd.AddScaled(coefficients.Values, 1, full.Values);
    }

    public void Add(int mode, Grid coefficients)
    {
        for (var y = 0; y < coefficients.Rows; y++)
        {
            Simd.AddScaled(coefficients.Row(y), alongY[indices[mode].Y, y], alongX.Row(indices[mode].X));
        }

        if (envelope is not null)
        {
            Simd.Multiply(coefficients.Values, envelope.Values);
        }
    }

    private static Quad Features(int y, int x) => Vector256.Create(1, double.Hypot(y, x) / 10, (y + x) % 2, Math.Min(y, x) / 10.0);

    private void Resize(int order)
    {
        order = Math.Min(order, allY.Rows - 1);
        if (order == Order)
        {
            return;
        }

        var count = (Order = order) + 1;
        (alongY, alongX) = (new(count, allY.Columns), new(count, allX.Columns));
        alongY.CutFrom(allY, 0, 0);
        alongX.CutFrom(allX, 0, 0);
        (alongYTransposed, alongXTransposed) = (alongY.Transposed(), alongX.Transposed());
        indices = [.. from y in Enumerable.Range(0, count) from x in Enumerable.Range(0, count) where double.Hypot(y, x) <= order select (y, x)];
        Modes = [.. indices.Select(index => (prior, Features(index.Y, index.X)))];
        scratch = [.. Enumerable.Range(0, workers).Select(_ => (new Grid(allY.Columns, allX.Columns), new Grid(count, allX.Columns), new Grid(count, count)))];
    }
}
