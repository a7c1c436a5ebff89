namespace Epsf.Joint.Detail;

/// <summary>The normal equations of the detail, with the stars and the modes held.</summary>
/// <remarks>
/// With the prior's variances V, write the coefficients as c = T b, where T = S Φ √V and b is standard normal. The
/// best b solves (I + Tᵀ H T) b = Tᵀ g. The waves of different frequencies and places barely interact, so conjugate
/// gradients, with the diagonal as a preconditioner, need few steps.
/// </remarks>
internal sealed class DetailEquations(PatchWaves waves, DetailPrior prior, BandedInformation information)
{
    // The steps end when one lowers χ² by less than this, or by less than this fraction of what all the steps have.
    private const double LeastGain = 1;
    private const double LeastShareOfGain = 1e-3;

    // Each round of the detail starts from the last, so no round needs more steps than this.
    private const int MostSteps = 20;

    private readonly Grid widths = Grid.Tabulate(prior.Variances.Shape, (x, y) => Math.Sqrt(prior.Variances[x, y]));

    private readonly Grid inverseDiagonal = Grid.Tabulate(
        prior.Variances.Shape, (x, y) => 1 / (1 + prior.Variances[x, y] * prior.Information[x, y]));

    /// <summary>The best coefficients, given the right-hand side g.</summary>
    public Grid Solve(Grid target, WorkerTeam team)
    {
        var solution = Grid.Tabulate(widths.Shape, (x, y) =>
            prior.Amplitudes[x, y] * widths[x, y] * prior.Information[x, y] * inverseDiagonal[x, y]);
        var residual = FromCoefficients(target);
        Simd.AddScaled(residual.Values, -1, Multiply(solution).Values);

        var direction = Preconditioned(residual);
        var product = Simd.Dot(residual.Values, direction.Values);
        var totalGain = 0.0;
        for (var step = 0; step < MostSteps && product > 0; step++)
        {
            team.Poll();
            var change = Multiply(direction);
            var length = product / Simd.Dot(direction.Values, change.Values);
            Simd.AddScaled(solution.Values, length, direction.Values);
            Simd.AddScaled(residual.Values, -length, change.Values);

            var gain = length * product;
            totalGain += gain;
            if (gain < Math.Max(LeastGain, LeastShareOfGain * totalGain))
            {
                break;
            }

            var downhill = Preconditioned(residual);
            var nextProduct = Simd.Dot(residual.Values, downhill.Values);
            Simd.Combine(direction.Values, 1, downhill.Values, nextProduct / product, direction.Values);
            product = nextProduct;
        }

        return ToCoefficients(solution);
    }

    private static Grid Product(Grid a, Grid b)
    {
        var product = a.Clone();
        Simd.Multiply(product.Values, b.Values);
        return product;
    }

    private Grid Preconditioned(Grid residual) => Product(residual, inverseDiagonal);

    /// <summary>T b.</summary>
    private Grid ToCoefficients(Grid deviates) => Product(waves.Synthesize(Product(deviates, widths)), prior.Scale);

    /// <summary>Tᵀ g.</summary>
    private Grid FromCoefficients(Grid target) => Product(waves.Analyze(Product(target, prior.Scale)), widths);

    /// <summary>(I + Tᵀ H T) b.</summary>
    private Grid Multiply(Grid deviates)
    {
        var result = FromCoefficients(information.Multiply(ToCoefficients(deviates)));
        Simd.AddScaled(result.Values, 1, deviates.Values);
        return result;
    }
}
