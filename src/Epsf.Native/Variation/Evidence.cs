namespace Epsf.Variation;

/// <summary>The normal equations of a few unknowns: JᵀWJ by rows, and JᵀWr.</summary>
internal sealed class Evidence(int size)
{
    public double[] Normal { get; } = new double[size * size];

    public double[] Target { get; } = new double[size];

    /// <summary>Adds other evidence, whose Jacobian is times a factor.</summary>
    public void Add(Evidence other, double factor = 1)
    {
        Simd.AddScaled(Normal, factor * factor, other.Normal);
        Simd.AddScaled(Target, factor, other.Target);
    }

    /// <summary>The best unknowns, under a prior of one σ for each.</summary>
    public double[] Solve(double width)
    {
        double[] factor = [.. Normal], solution = [.. Target];
        for (var i = 0; i < size; i++)
        {
            factor[i * size + i] = factor[i * size + i] * (1 + 1e-9) + 1 / (width * width);
        }

        if (!Cholesky.TryFactor(factor, size))
        {
            return new double[size];
        }

        Cholesky.Solve(factor, solution);
        return solution;
    }

    public double[] Times(double[] unknowns) => [.. Enumerable.Range(0, size).Select(i => Simd.Dot(Normal.AsSpan(i * size, size), unknowns))];

    /// <summary>How far some unknowns lower χ².</summary>
    public double Gain(double[] unknowns) => 2 * Simd.Dot(unknowns, Target) - Simd.Dot(unknowns, Times(unknowns));

    /// <summary>Takes the model of some unknowns from the residuals, times a factor.</summary>
    public void Explain(double[] unknowns, double factor = 1) => Simd.AddScaled(Target, -factor, Times(unknowns));
}

/// <summary>The test that a term must pass: fitted without some stars, it must fit those stars better.</summary>
internal static class HeldOut
{
    public const int Folds = 4;

    // A build makes about twenty such tests, and chance should pass none.
    private const double Sigmas = 3;

    /// <summary>Whether the gains in χ² of held-out stars, one for each, are clearly positive.</summary>
    public static bool Helps(double[] gains) => gains.Sum() > Sigmas * Math.Sqrt(Simd.Dot(gains, gains));
}
