namespace Epsf.Interpolation;

/// <summary>
/// The radial basis function through a whole grid. It is tabulated on a finer grid, which a spline
/// interpolates. One instance serves any number of grids of one shape.
/// </summary>
/// <param name="shape">The shape of the grids.</param>
/// <param name="options">The kernel and the polynomial.</param>
/// <param name="isReused">Whether there will be many grids, so that memory is well spent on speed.</param>
/// <param name="poll">Called often. It throws to stop the job.</param>
internal sealed class GlobalRbf(Shape shape, RbfInterpolator options, bool isReused, Action poll)
{
    private const int MaxIterations = 3000;
    private const int MaxRefinement = 256;
    private const int MaxTableSize = 2561;

    // The most gridpoints that are summed one by one, where no table would be fine enough.
    private const int MaxDirectArea = 20_000;

    private readonly RadialFunction function = options.Function;
    private readonly RadialSum sum = new(shape, options.Function, keepsSpectra: isReused);
    private readonly RbfPreconditioner preconditioner = new(shape, options);
    private readonly BicubicSpline remainder = new(shape);
    private readonly Grid weights = new(shape), residual = new(shape), correction = new(shape);
    private readonly Grid direction = new(shape), image = new(shape);
    private Grid? table;

    /// <summary>The interpolant, and its number of steps for each of the grid's.</summary>
    /// <param name="values">The values at the gridpoints.</param>
    /// <param name="tolerance">The error allowed, as a fraction of the peak.</param>
    public (ISurface Surface, int Refinement) Through(Grid values, double tolerance)
    {
        var peak = Math.Max(Simd.MaxMagnitude(values.Values), double.Epsilon);
        for (var i = 0; i < values.Values.Length; i++)
        {
            residual.Values[i] = values.Values[i] / peak;
        }

        SolveWeights(tolerance);
        var needed = Math.Ceiling(function.KnotsNeeded(Simd.MaxMagnitude(weights.Values), tolerance));
        var affordable = Math.Clamp((MaxTableSize - 1) / (shape.Longer - 1), 2, MaxRefinement);

        // What the weights leave unexplained is the polynomial and a trace of the solver's error. A
        // spline carries both, so an interpolant equals the values at the gridpoints to round-off.
        Multiply(weights);
        Simd.Combine(residual.Values, 1, values.Values, -peak, image.Values);
        if (needed > affordable && shape.Area <= MaxDirectArea && !isReused)
        {
            Simd.Scale(weights.Values, peak);
            return (new DirectRbf(weights, function, BicubicSpline.Through(residual)), 1);
        }

        remainder.Fit(residual);
        Simd.AddScaled(image.Values, -options.Smoothing, weights.Values);
        var refinement = (int)Math.Clamp(needed, 2, affordable);
        return (BicubicSpline.Through(Tabulate(refinement, peak)), refinement);
    }

    /// <summary>Fills the table one phase at a time. The sum at the first phase is in <see cref="image"/>.</summary>
    private Grid Tabulate(int refinement, double peak)
    {
        var fine = new Shape((shape.Y - 1) * refinement + 1, (shape.X - 1) * refinement + 1);
        table = table?.Shape == fine ? table : new Grid(fine);
        for (var phase = 0; phase < refinement * refinement; phase++)
        {
            poll();
            var (top, left) = Math.DivRem(phase, refinement);
            var offset = new Point((double)left / refinement, (double)top / refinement);
            if (phase > 0)
            {
                sum.Evaluate(offset, image);
            }

            remainder.Resample(offset, residual);
            for (int y = 0, row = top; row < fine.Y; y++, row += refinement)
            {
                for (int x = 0, column = left; column < fine.X; x++, column += refinement)
                {
                    table[row, column] = peak * image[y, x] + residual[y, x];
                }
            }
        }

        return table;
    }

    /// <summary>Sets <see cref="image"/> to the system's matrix times some weights.</summary>
    private void Multiply(Grid vector)
    {
        sum.SetWeights(vector);
        sum.Evaluate(default, image);
        Simd.AddScaled(image.Values, options.Smoothing, vector.Values);
    }

    /// <summary>Preconditioned conjugate gradients, from the values in <see cref="residual"/>.</summary>
    private void SolveWeights(double tolerance)
    {
        weights.Values.Clear();
        var previous = double.PositiveInfinity;
        for (var iteration = 0; iteration < MaxIterations && previous > 0; iteration++)
        {
            poll();

            // The weights of a wide kernel are lost in round-off long before its fit is.
            var misfit = preconditioner.Apply(residual, correction);
            if (Simd.MaxMagnitude(correction.Values) * (function.Scale + options.Smoothing) <= tolerance || misfit <= 0.1 * tolerance)
            {
                return;
            }

            var energy = Simd.Dot(residual.Values, correction.Values);
            Simd.Combine(direction.Values, 1, correction.Values, energy / previous, direction.Values);
            Multiply(direction);
            var length = energy / Simd.Dot(direction.Values, image.Values);
            Simd.AddScaled(weights.Values, length, direction.Values);
            Simd.AddScaled(residual.Values, -length, image.Values);
            previous = energy;
        }

        throw BadInput.Error(
            $"The RBF of a {shape} grid is too ill-conditioned to solve. Use a larger epsilon, some smoothing, a smaller grid or a spline.");
    }
}
