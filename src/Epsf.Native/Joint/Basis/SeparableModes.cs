namespace Epsf.Joint.Basis;

/// <summary>
/// Modes that are the jth function of y times the ith function of x, under an envelope. A mode's order is √(i² + j²),
/// and those up to some order are in use. That limit follows the data: it rises while they say something about the
/// finest modes, and falls when they do not.
/// </summary>
internal sealed class SeparableModes : IModeFamily
{
    // If the data decide more degrees of freedom than this in the last two orders, finer modes may be needed.
    private const double GrowAbove = 1;

    // If they decide fewer than this in the last three, the finest only cost time.
    private const double ShrinkBelow = 0.1;

    // The orders added at once. A solve has few steps in which to reach the order that it needs.
    private const int Growth = 5;

    // Modes up to this order are cheap, and always kept.
    private const int LeastOrder = 8;

    // The prior's rates are stated for this many orders, so that they are numbers of about 1.
    private const double OrdersPerUnit = 10;

    private readonly Grid allY;
    private readonly Grid allX;
    private readonly Grid? envelope;
    private readonly PriorVariance law;
    private readonly int workers;
    private Selection inUse;

    /// <param name="allY">The coefficients of each function of y, as a row.</param>
    /// <param name="allX">The same along x, and as many.</param>
    /// <param name="envelope">A factor for each coefficient, if any.</param>
    /// <param name="law">The prior variance, with parameters in the order of <see cref="LogVariance"/>.</param>
    /// <param name="order">The highest order to start with.</param>
    /// <param name="workers">The number of threads.</param>
    public SeparableModes(Grid allY, Grid allX, Grid? envelope, PriorVariance law, int order, int workers)
    {
        this.allY = allY;
        this.allX = allX;
        this.envelope = envelope;
        this.law = law;
        this.workers = workers;
        inUse = new Selection(this, order);
    }

    public IReadOnlyList<ModePrior> Priors => inUse.Priors;

    /// <summary>The parameters of the prior: a mode's ln v is the sum of these four parts.</summary>
    /// <param name="level">The part that all modes have.</param>
    /// <param name="perOrder">The rate of change with order, for ten orders.</param>
    /// <param name="ifOdd">The part for a mode that is odd about the centre.</param>
    /// <param name="perLesserIndex">The rate of change with min(i, j), for ten orders.</param>
    public static Quad LogVariance(double level, double perOrder, double ifOdd, double perLesserIndex) =>
        Vector256.Create(level, perOrder, ifOdd, perLesserIndex);

    /// <summary>Moves the highest order, given the fraction of each amplitude that the data decide.</summary>
    public void AdaptOrder(ReadOnlySpan<double> freedoms)
    {
        var byOrder = new double[inUse.Order + 1];
        foreach (var (mode, index) in inUse.Indices.Index())
        {
            byOrder[(int)Math.Ceiling(double.Hypot(index.Y, index.X))] += freedoms[mode];
        }

        var order = inUse.Order;
        if (byOrder[^2..].Sum() > GrowAbove)
        {
            order = Math.Min(order + Growth, allY.Rows - 1);
        }
        else
        {
            while (order > LeastOrder && byOrder[(order - 2)..].Sum() < ShrinkBelow)
            {
                order--;
            }
        }

        if (order != inUse.Order)
        {
            inUse = new Selection(this, order);
        }
    }

    public void Project(Grid coefficients, Span<double> products, int worker)
    {
        var (full, half, byIndex) = inUse.Scratch[worker];
        if (envelope is not null)
        {
            full.CopyFrom(coefficients);
            ApplyEnvelope(full);
            coefficients = full;
        }

        MatrixProduct.Multiply(inUse.AlongY, coefficients, half);
        MatrixProduct.Multiply(half, inUse.AlongXTransposed, byIndex);
        var indices = inUse.Indices;
        for (var mode = 0; mode < indices.Length; mode++)
        {
            products[mode] = byIndex[indices[mode].Y, indices[mode].X];
        }
    }

    public void Add(ReadOnlySpan<double> amplitudes, Grid coefficients, int worker)
    {
        var (full, half, byIndex) = inUse.Scratch[worker];
        var indices = inUse.Indices;
        byIndex.Values.Clear();
        for (var mode = 0; mode < indices.Length; mode++)
        {
            byIndex[indices[mode].Y, indices[mode].X] = amplitudes[mode];
        }

        MatrixProduct.Multiply(byIndex, inUse.AlongX, half);
        MatrixProduct.Multiply(inUse.AlongYTransposed, half, full);
        ApplyEnvelope(full);
        Simd.AddScaled(coefficients.Values, 1, full.Values);
    }

    public void Write(int mode, Grid coefficients)
    {
        var index = inUse.Indices[mode];
        for (var y = 0; y < coefficients.Rows; y++)
        {
            Simd.AddScaled(coefficients.Row(y), allY[index.Y, y], allX.Row(index.X));
        }

        ApplyEnvelope(coefficients);
    }

    private static Quad Features(int y, int x) => LogVariance(
        level: 1,
        perOrder: double.Hypot(y, x) / OrdersPerUnit,
        ifOdd: (y + x) % 2,
        perLesserIndex: Math.Min(y, x) / OrdersPerUnit);

    private void ApplyEnvelope(Grid coefficients)
    {
        if (envelope is not null)
        {
            Simd.Multiply(coefficients.Values, envelope.Values);
        }
    }

    /// <summary>One thread's space: a grid of coefficients, and the same after each axis is transformed.</summary>
    private readonly record struct Workspace(Grid Full, Grid Half, Grid ByIndex);

    /// <summary>The modes up to some order.</summary>
    private sealed class Selection
    {
        public Selection(SeparableModes family, int order)
        {
            var count = order + 1;
            Order = order;
            AlongY = FirstRows(family.allY, count);
            AlongX = FirstRows(family.allX, count);
            AlongYTransposed = AlongY.Transposed();
            AlongXTransposed = AlongX.Transposed();
            Indices =
            [
                .. from y in Enumerable.Range(0, count)
                   from x in Enumerable.Range(0, count)
                   where double.Hypot(y, x) <= order
                   select (y, x),
            ];
            Priors = Array.ConvertAll(Indices, index => new ModePrior(family.law, Features(index.Y, index.X)));

            Scratch = new Workspace[family.workers];
            for (var worker = 0; worker < Scratch.Length; worker++)
            {
                Scratch[worker] = new Workspace(
                    Full: new Grid(AlongY.Columns, AlongX.Columns),
                    Half: new Grid(count, AlongX.Columns),
                    ByIndex: new Grid(count, count));
            }
        }

        public int Order { get; }

        public Grid AlongY { get; }

        public Grid AlongX { get; }

        public Grid AlongYTransposed { get; }

        public Grid AlongXTransposed { get; }

        /// <summary>The two functions of which each mode is the product.</summary>
        public (int Y, int X)[] Indices { get; }

        public ModePrior[] Priors { get; }

        public Workspace[] Scratch { get; }

        private static Grid FirstRows(Grid all, int count)
        {
            var rows = new Grid(count, all.Columns);
            rows.CutFrom(all, 0, 0);
            return rows;
        }
    }
}
