using System.Runtime.CompilerServices;

namespace Epsf.Fitting;

/// <summary>
/// The paper's fitter: trust-region reflective least squares on the logarithms of fluxes, with
/// Gaussian priors. One instance serves any number of fits on one thread, and allocates nothing.
/// </summary>
/// <remarks>
/// The cost is ½ Σ r² + ½ Σ (u - ū)² / σ², for weighted residuals r and internal parameters u whose priors have
/// means ū and widths σ. The two sums can be compared only if the errors of the pixels are known. If the pixels have
/// no weights, their variance is estimated from the residuals. It then scales the default priors and the covariance.
/// </remarks>
internal sealed class PriorLogFitter : ILeastSquares
{
    // A fit without weights is repeated while its estimate of the variance falls below this fraction of the last.
    // A smaller change would hardly alter the strength of the priors.
    private const double VarianceDropToRepeat = 0.8;

    // It is done at most this many times, because for data without noise the variance never stops falling.
    private const int MaxNoiseRounds = 6;

    // A first flux that is wrong by more than this factor is no real guess, so a prior centred on it would mislead.
    private const double BadFluxFactor = 2.5;

    // It must also be wrong by this many σ, because the flux of a faint star can be far off by noise alone.
    private const double BadFluxSigmas = 5;

    private readonly FitOptions options;
    private readonly FitParameter[] parameters;
    private readonly TrustRegionReflective solver;

    // For each parameter that the solver varies: its index among all the parameters, and its internal form.
    private readonly int[] free;
    private readonly InternalParameter[] internals;

    // The current values of all the parameters, in their physical units.
    private readonly double[] physical;

    // Where the data were last evaluated, and the results. They are by physical parameter, and without the priors.
    private readonly double[] evaluatedAt;
    private readonly double[] dataGradient;
    private readonly double[] dataCurvature;
    private double dataCost;

    // Work space for the covariance.
    private readonly double[] factor;
    private readonly double[] column;

    private ILeastSquares? data;

    // The variance of the weighted residuals: 1 if the weights are 1/σ, and otherwise an estimate.
    private double variance;

    public PriorLogFitter(FitOptions options)
    {
        options.Check();
        this.options = options;
        parameters = [.. options.Parameters];
        var count = parameters.Length;
        free = [.. Enumerable.Range(0, count).Where(i => parameters[i].IsFree)];
        internals = new InternalParameter[free.Length];
        solver = new(free.Length);
        physical = new double[count];
        evaluatedAt = new double[count];
        dataGradient = new double[count];
        dataCurvature = new double[count * count];
        factor = new double[free.Length * free.Length];
        column = new double[free.Length];
    }

    /// <summary>Fits a model to data.</summary>
    /// <param name="problem">The weighted residuals, as a function of every physical parameter.</param>
    /// <param name="pixels">The number of residuals with any weight.</param>
    /// <param name="hasWeights">Whether the weights are 1/σ, rather than all 1.</param>
    /// <param name="values">The start, replaced by the optimum.</param>
    public (bool Converged, int Evaluations, double ChiSquare) Fit(
        ILeastSquares problem, int pixels, bool hasWeights, Span<double> values)
    {
        data = problem;
        Start(values, hasWeights);

        var degreesOfFreedom = Math.Max(pixels - free.Length, 1);
        var priorsNeedVariance = !hasWeights && Array.Exists(internals, parameter => parameter.HasDefaultPrior);
        var rounds = priorsNeedVariance ? MaxNoiseRounds : 1;
        var evaluationsLeft = options.MaxEvaluations;
        var converged = false;
        variance = double.PositiveInfinity;
        for (var round = 0; round < rounds && evaluationsLeft > 0; round++)
        {
            var estimate = 2 * dataCost / degreesOfFreedom;
            if (!(estimate < VarianceDropToRepeat * variance))
            {
                break;
            }

            variance = hasWeights ? 1 : estimate;
            converged = solver.Minimize(this, ref evaluationsLeft);
        }

        var chiSquare = 2 * dataCost;
        variance = hasWeights ? 1 : chiSquare / degreesOfFreedom;
        ToPhysical(solver.Position);
        physical.CopyTo(values);
        return (converged, options.MaxEvaluations - evaluationsLeft, chiSquare);
    }

    /// <summary>
    /// Writes the last fit's covariance of all the parameters, by rows. It is zero for a fixed parameter, and NaN
    /// if the data do not determine every free one.
    /// </summary>
    /// <param name="ofPhysical">Receives it in physical units.</param>
    /// <param name="ofInternal">Receives it with log flux in place of flux.</param>
    public void Covariance(Span<double> ofPhysical, Span<double> ofInternal)
    {
        ofPhysical.Clear();
        ofInternal.Clear();

        // The solver's covariance is the variance times the inverse of the curvature. It is found column by column.
        solver.Curvature.CopyTo(factor);
        var scale = Cholesky.TryFactor(factor, free.Length) ? variance : double.NaN;
        for (var k = 0; k < free.Length; k++)
        {
            Array.Clear(column);
            column[k] = scale;
            Cholesky.Solve(factor, column);
            for (var l = 0; l < free.Length; l++)
            {
                var at = free[k] * parameters.Length + free[l];
                ofPhysical[at] = column[l] * Slope(k) * Slope(l);
                ofInternal[at] = ofPhysical[at] / (Unit(free[k]) * Unit(free[l]));
            }
        }

        // A change of the flux f is f times the change of ln f.
        double Unit(int i) => parameters[i].Kind == ParameterKind.Flux ? physical[i] : 1;
    }

    /// <summary>The cost with the priors, as a function of the free internal parameters.</summary>
    double ILeastSquares.Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        ToPhysical(parameters);
        EvaluateData();
        var cost = dataCost;
        for (var k = 0; k < free.Length; k++)
        {
            // The chain rule turns derivatives by physical parameters into derivatives by internal ones.
            var slope = Slope(k);
            for (var l = 0; l < free.Length; l++)
            {
                var element = dataCurvature[free[k] * physical.Length + free[l]];
                curvature[k * free.Length + l] = slope * element * Slope(l);
            }

            var precision = internals[k].PriorPrecision * (internals[k].HasDefaultPrior ? variance : 1);
            var offset = parameters[k] - internals[k].PriorMean;
            cost += 0.5 * precision * offset * offset;
            gradient[k] = slope * dataGradient[free[k]] + precision * offset;
            curvature[k * free.Length + k] += precision;
        }

        return cost;
    }

    /// <summary>Sets the starting values, and the solver's parameters, bounds and priors around them.</summary>
    private void Start(ReadOnlySpan<double> values, bool hasWeights)
    {
        for (var i = 0; i < physical.Length; i++)
        {
            physical[i] = parameters[i].IsFixed ? values[i] : WithinBounds(i, values[i]);
        }

        Array.Fill(evaluatedAt, double.NaN);
        EvaluateData();
        ReplaceBadFluxes(hasWeights);
        for (var k = 0; k < free.Length; k++)
        {
            var parameter = parameters[free[k]];
            internals[k] = new(parameter, physical[free[k]], options);
            solver.Position[k] = 0;
            solver.Lower[k] = internals[k].ToInternal(parameter.Lower);
            solver.Upper[k] = internals[k].ToInternal(parameter.Upper);
        }

        EvaluateData();
    }

    /// <summary>Replaces each starting flux that is far from what the data say, such as a default of 1.</summary>
    private void ReplaceBadFluxes(bool hasWeights)
    {
        foreach (var i in free)
        {
            if (parameters[i].Kind != ParameterKind.Flux)
            {
                continue;
            }

            // A model is linear in its flux, so one Newton step finds the best flux. Its variance is 1 / curvature.
            var curvature = dataCurvature[i * physical.Length + i];
            var step = -dataGradient[i] / curvature;
            var flux = physical[i] + step;
            var ratio = flux / physical[i];
            var isFarOff = !(ratio > 1 / BadFluxFactor && ratio < BadFluxFactor);
            var isSignificant = !hasWeights || step * step * curvature > BadFluxSigmas * BadFluxSigmas;
            if (isFarOff && isSignificant && flux > 0 && double.IsFinite(flux))
            {
                physical[i] = WithinBounds(i, flux);
            }
        }
    }

    private double WithinBounds(int i, double value) => Math.Clamp(value, parameters[i].Lower, parameters[i].Upper);

    /// <summary>The derivative of free parameter k by its internal form, at the current values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Slope(int k) => internals[k].Slope(physical[free[k]]);

    private void ToPhysical(ReadOnlySpan<double> position)
    {
        for (var k = 0; k < free.Length; k++)
        {
            physical[free[k]] = internals[k].ToPhysical(position[k]);
        }
    }

    /// <summary>Evaluates the data at the current values, unless the last evaluation was already there.</summary>
    private void EvaluateData()
    {
        if (!physical.AsSpan().SequenceEqual(evaluatedAt))
        {
            dataCost = data!.Evaluate(physical, dataGradient, dataCurvature);
            physical.CopyTo(evaluatedAt, 0);
        }
    }
}
