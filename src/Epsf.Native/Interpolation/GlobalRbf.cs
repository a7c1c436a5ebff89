namespace Epsf.Interpolation;

/// <summary>
/// The radial basis function (RBF) through a whole grid. One instance serves any number of grids of one shape.
/// </summary>
/// <remarks>
/// The weights w solve (Φ + s I) w + polynomial = values, where Φ holds φ between every two gridpoints and s is the
/// smoothing. Summing Σ w φ at each point would be slow, so the sum is tabulated on a finer grid, and a bicubic
/// spline interpolates that table.
/// </remarks>
/// <param name="shape">The shape of the grids.</param>
/// <param name="options">The kernel and the polynomial.</param>
/// <param name="isReused">Whether there will be many grids, so that it pays to keep work in memory.</param>
/// <param name="poll">Called often. It throws to stop the job.</param>
internal sealed class GlobalRbf(Shape shape, RbfInterpolator options, bool isReused, Action poll)
{
    // A system that conjugate gradients cannot solve in this many steps is too ill-conditioned to use.
    private const int MaxIterations = 3000;

    // The solver also stops when the misfit is below this fraction of the tolerance. That leaves most of the
    // tolerance for the table's own error.
    private const double MisfitPerTolerance = 0.1;

    // The table is at least this many times finer than the grid, or it would hold nothing of the RBF's shape.
    private const int MinRefinement = 2;

    // It is at most this many times finer, because each of the refinement² phases costs a convolution.
    private const int MaxRefinement = 256;

    // Above the least refinement, it has at most this many points along an axis, which is about 50 MB.
    private const int MaxTableSize = 2561;

    // If no table would be fine enough, a grid of up to this many points is summed directly. More would be too slow.
    private const int MaxDirectArea = 20_000;

    private readonly RadialFunction function = options.Function;
    private readonly RadialSum sum = new(shape, options.Function, keepsSpectra: isReused);
    private readonly RbfPreconditioner preconditioner = new(shape, options);
    private readonly BicubicSpline remainder = new(shape);

    // The vectors of the conjugate gradient method. The weights are those for values with a peak of 1.
    private readonly Grid weights = new(shape);
    private readonly Grid residual = new(shape);
    private readonly Grid preconditioned = new(shape);
    private readonly Grid direction = new(shape);
    private readonly Grid product = new(shape);
    private Grid? table;

    /// <summary>Makes the surface through some values.</summary>
    /// <param name="values">The values at the gridpoints.</param>
    /// <param name="tolerance">The error allowed, as a fraction of the peak.</param>
    /// <returns>The surface, and how many steps of its own grid make one step of the values' grid.</returns>
    public (ISurface Surface, int Refinement) Through(Grid values, double tolerance)
    {
        var peak = Math.Max(Simd.MaxMagnitude(values.Values), double.Epsilon);
        for (var i = 0; i < values.Values.Length; i++)
        {
            residual.Values[i] = values.Values[i] / peak;
        }

        SolveWeights(tolerance);

        // What the weights leave unexplained is the polynomial and the solver's small error. A spline through it
        // is added to the sum, so without smoothing the surface equals the values at the gridpoints to round-off.
        MultiplyBySystem(weights);
        Simd.Combine(residual.Values, 1, values.Values, -peak, product.Values);

        var needed = Math.Ceiling(function.KnotsNeeded(Simd.MaxMagnitude(weights.Values), tolerance));
        var affordable = Math.Clamp((MaxTableSize - 1) / (shape.Longer - 1), MinRefinement, MaxRefinement);
        if (needed > affordable && shape.Area <= MaxDirectArea && !isReused)
        {
            Simd.Scale(weights.Values, peak);
            return (new DirectRbf(weights, function, BicubicSpline.Through(residual)), 1);
        }

        remainder.Fit(residual);

        // Taking s w out of (Φ + s I) w leaves Σ w φ at the gridpoints.
        Simd.AddScaled(product.Values, -options.Smoothing, weights.Values);
        var refinement = (int)Math.Clamp(needed, MinRefinement, affordable);
        return (BicubicSpline.Through(Tabulate(refinement, peak)), refinement);
    }

    /// <summary>
    /// Fills the table one phase at a time. A phase is all the points that have the same offset from a gridpoint.
    /// On entry, <see cref="product"/> must hold Σ w φ for the first phase, which is the gridpoints themselves.
    /// </summary>
    private Grid Tabulate(int refinement, double peak)
    {
        var fine = new Shape((shape.Y - 1) * refinement + 1, (shape.X - 1) * refinement + 1);
        if (table?.Shape != fine)
        {
            table = new Grid(fine);
        }

        for (var phase = 0; phase < refinement * refinement; phase++)
        {
            poll();
            var (top, left) = Math.DivRem(phase, refinement);
            var offset = new Point((double)left / refinement, (double)top / refinement);
            if (phase > 0)
            {
                sum.Evaluate(offset, product);
            }

            remainder.Resample(offset, residual);
            for (int y = 0, row = top; row < fine.Y; y++, row += refinement)
            {
                for (int x = 0, column = left; column < fine.X; x++, column += refinement)
                {
                    table[row, column] = peak * product[y, x] + residual[y, x];
                }
            }
        }

        return table;
    }

    /// <summary>Sets <see cref="product"/> to (Φ + s I) times a vector.</summary>
    private void MultiplyBySystem(Grid vector)
    {
        sum.SetWeights(vector);
        sum.Evaluate(offset: default, product);
        Simd.AddScaled(product.Values, options.Smoothing, vector.Values);
    }

    /// <summary>Finds the weights for the values in <see cref="residual"/>, by conjugate gradients.</summary>
    private void SolveWeights(double tolerance)
    {
        weights.Values.Clear();

        // The square is rᵀ M r, for the residual r and the preconditioner M. Starting from infinity makes the
        // first direction M r itself.
        var previousSquare = double.PositiveInfinity;
        for (var iteration = 0; iteration < MaxIterations && previousSquare > 0; iteration++)
        {
            poll();
            var misfit = preconditioner.Apply(residual, preconditioned);

            // M r estimates the error of the weights. For a wide kernel, round-off keeps that error large even
            // when the surface fits the values well, so a small misfit is also enough.
            var weightError = Simd.MaxMagnitude(preconditioned.Values) * (function.Scale + options.Smoothing);
            if (weightError <= tolerance || misfit <= MisfitPerTolerance * tolerance)
            {
                return;
            }

            var square = Simd.Dot(residual.Values, preconditioned.Values);
            Simd.Combine(direction.Values, 1, preconditioned.Values, square / previousSquare, direction.Values);
            MultiplyBySystem(direction);
            var stepLength = square / Simd.Dot(direction.Values, product.Values);
            Simd.AddScaled(weights.Values, stepLength, direction.Values);
            Simd.AddScaled(residual.Values, -stepLength, product.Values);
            previousSquare = square;
        }

        throw BadInput.Error(
            $"The RBF of a {shape} grid is too ill-conditioned to solve. "
            + "Use a larger epsilon, some smoothing, a smaller grid or a spline.");
    }
}
