namespace Epsf.Interpolation;

/// <summary>
/// The cubic radial basis function through a grid, Σ w r³ plus a plane with r in grid steps, as
/// SciPy's RBFInterpolator defines it. It is tabulated on a finer grid, which a spline interpolates.
/// One instance serves any number of grids of one shape.
/// </summary>
internal sealed class CubicRbf(Shape shape, Action poll)
{
    private const int MaxIterations = 100;
    private const int MaxRefinement = 64;
    private const int MaxTableSize = 2561;

    // Measured: a spline with n knots per step misses a unit r³ cusp by about CuspError / n³.
    private const double CuspError = 0.05;

    private readonly RadialSum sum = new(shape, square => square * Math.Sqrt(square));
    private readonly CubicRbfPreconditioner preconditioner = new(shape);
    private readonly BicubicSpline remainder = new(shape);
    private readonly Grid weights = new(shape), residual = new(shape), correction = new(shape);
    private readonly Grid direction = new(shape), image = new(shape);
    private Grid? table;

    /// <summary>Tabulates the interpolant. The table is overwritten by the next call.</summary>
    /// <param name="values">The values at the gridpoints.</param>
    /// <param name="tolerance">The error allowed in a spline through the table, as a fraction of the peak.</param>
    /// <returns>The table, and its number of points per grid step.</returns>
    public (Grid Table, int Refinement) Tabulate(Grid values, double tolerance)
    {
        var peak = Math.Max(Simd.MaxMagnitude(values.Values), double.Epsilon);
        for (var i = 0; i < values.Values.Length; i++)
        {
            residual.Values[i] = values.Values[i] / peak;
        }

        SolveWeights(tolerance);
        var refinement = RefinementFor(tolerance);

        // What the weights leave unexplained is the plane and a trace of the solver's error. A spline
        // carries both, so the table equals the values at the gridpoints to round-off.
        sum.SetWeights(weights);
        sum.Evaluate(default, image);
        Simd.Combine(residual.Values, 1, values.Values, -peak, image.Values);
        remainder.Fit(residual);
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

        return (table, refinement);
    }

    /// <summary>Preconditioned conjugate gradients, from the values in <see cref="residual"/>.</summary>
    private void SolveWeights(double tolerance)
    {
        weights.Values.Clear();
        var previous = double.PositiveInfinity;
        for (var iteration = 0; iteration < MaxIterations; iteration++)
        {
            poll();
            preconditioner.Apply(residual, correction);
            if (Simd.MaxMagnitude(correction.Values) <= tolerance)
            {
                return;
            }

            var energy = Simd.Dot(residual.Values, correction.Values);
            Simd.Combine(direction.Values, 1, correction.Values, energy / previous, direction.Values);
            sum.SetWeights(direction);
            sum.Evaluate(default, image);
            var length = energy / Simd.Dot(direction.Values, image.Values);
            Simd.AddScaled(weights.Values, length, direction.Values);
            Simd.AddScaled(residual.Values, -length, image.Values);
            previous = energy;
        }

        throw new ArgumentException($"The RBF of a {shape} grid did not converge. Use a smaller grid, or the spline.");
    }

    private int RefinementFor(double tolerance)
    {
        var needed = Math.Cbrt(CuspError * Simd.MaxMagnitude(weights.Values) / tolerance);
        var affordable = Math.Clamp((MaxTableSize - 1) / (shape.Longer - 1), 2, MaxRefinement);
        return (int)Math.Clamp(Math.Ceiling(needed), 2, affordable);
    }
}
