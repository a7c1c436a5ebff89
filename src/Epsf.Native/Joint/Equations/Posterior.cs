namespace Epsf.Joint.Equations;

/// <summary>
/// The posterior of some unknowns, of which the data hold the information H. Their priors have the widths S, so its
/// covariance is (H + S⁻²)⁻¹ = S (I + S H S)⁻¹ S. An unknown whose width is zero is held at zero.
/// </summary>
internal sealed class Posterior(WorkerTeam team)
{
    private InverseFactor? factor;
    private double[] widths = [];

    /// <summary>The fraction of each unknown that the data decide: 1 − its variance over its prior one.</summary>
    public double[] Freedoms { get; private set; } = [];

    /// <summary>Finds the covariance from the upper triangle of H and the diagonal of S.</summary>
    public void Factor(Grid information, double[] priorWidths)
    {
        if (priorWidths.Length != widths.Length)
        {
            factor = new InverseFactor(priorWidths.Length, team);
        }

        widths = priorWidths;
        factor!.Factor(information, widths);
        Freedoms = Array.ConvertAll(factor.Variances(), variance => Math.Max(1 - variance, 0));
    }

    /// <summary>The covariance times a vector. For the right-hand side g, that is the best unknowns.</summary>
    public double[] Times(ReadOnlySpan<double> vector)
    {
        double[] product = [.. vector];
        Simd.Multiply(product, widths);
        factor!.Solve(product);
        Simd.Multiply(product, widths);
        return product;
    }

    /// <summary>Adds −S⁻² z to a gradient. That is the priors' pull on the unknowns z.</summary>
    public void AddPriorPull(ReadOnlySpan<double> unknowns, Span<double> gradient)
    {
        for (var i = 0; i < widths.Length; i++)
        {
            gradient[i] -= widths[i] > 0 ? unknowns[i] / (widths[i] * widths[i]) : 0;
        }
    }

    /// <summary>Turns white noise into a draw of the unknowns' errors.</summary>
    public void Correlate(Span<double> noise)
    {
        factor!.Correlate(noise);
        Simd.Multiply(noise, widths);
    }
}
