namespace Epsf.Variation;

/// <summary>What some data say of a few unknowns: the normal equations JᵀWJ x = JᵀWr, for residuals r.</summary>
internal sealed class Evidence(int size)
{
    // The diagonal is raised by this fraction, so that round-off cannot make the matrix indefinite.
    private const double Jitter = 1e-9;

    /// <summary>JᵀWJ, by rows.</summary>
    public double[] Normal { get; } = new double[size * size];

    /// <summary>JᵀWr.</summary>
    public double[] Target { get; } = new double[size];

    /// <summary>Adds the equations of other data, with their Jacobian times a factor.</summary>
    public void Add(Evidence other, double factor = 1)
    {
        Simd.AddScaled(Normal, factor * factor, other.Normal);
        Simd.AddScaled(Target, factor, other.Target);
    }

    /// <summary>The equations of the first few unknowns, with the rest held at zero.</summary>
    public Evidence OfFirst(int count)
    {
        var part = new Evidence(count);
        for (var i = 0; i < count; i++)
        {
            Normal.AsSpan(i * size, count).CopyTo(part.Normal.AsSpan(i * count));
            part.Target[i] = Target[i];
        }

        return part;
    }

    /// <summary>The best unknowns, each with a prior σ of some width. They are zero if there is no solution.</summary>
    public double[] Solve(double width)
    {
        double[] factor = [.. Normal];
        for (var i = 0; i < size; i++)
        {
            factor[i * size + i] = factor[i * size + i] * (1 + Jitter) + 1 / (width * width);
        }

        if (!Cholesky.TryFactor(factor, size))
        {
            return new double[size];
        }

        double[] solution = [.. Target];
        Cholesky.Solve(factor, solution);
        return solution;
    }

    /// <summary>JᵀWJ x.</summary>
    public double[] NormalTimes(double[] unknowns) =>
        [.. Enumerable.Range(0, size).Select(i => Simd.Dot(Normal.AsSpan(i * size, size), unknowns))];

    /// <summary>How far some unknowns x lower χ²: 2 xᵀJᵀWr − xᵀJᵀWJ x.</summary>
    public double Gain(double[] unknowns) => 2 * Simd.Dot(unknowns, Target) - Simd.Dot(unknowns, NormalTimes(unknowns));

    /// <summary>Takes the model J x from the residuals.</summary>
    public void SubtractModel(double[] unknowns) => Simd.AddScaled(Target, -1, NormalTimes(unknowns));

    /// <summary>Puts the model J x back into the residuals.</summary>
    public void RestoreModel(double[] unknowns) => Simd.AddScaled(Target, 1, NormalTimes(unknowns));
}
