namespace Epsf.Fitting;

/// <summary>
/// The paper's fitter: trust-region reflective least squares on the logarithms of fluxes, with
/// Gaussian priors. One instance serves any number of fits on one thread, and allocates nothing.
/// </summary>
/// <remarks>
/// A prior has meaning only beside errors of known size. Where the pixels have no weights, their
/// variance is estimated from the residuals, and scales both the default priors and the covariance.
/// </remarks>
internal sealed class PriorLogFitter : ILeastSquares
{
    private const int MaxNoiseRounds = 6;

    // A first flux that the data put off by this factor, and by this many σ, is not worth a prior.
    private const double WildFluxFactor = 2.5, WildFluxSigmas = 5;

    private readonly FitOptions options;
    private readonly FitParameter[] parameters;
    private readonly int[] free;
    private readonly Coordinate[] coordinates;
    private readonly TrustRegionReflective solver;
    private readonly double[] physical, evaluatedAt, dataGradient, dataCurvature, factor, column;
    private ILeastSquares? data;
    private double dataCost;
    private double variance;

    public PriorLogFitter(FitOptions options)
    {
        options.Check();
        this.options = options;
        parameters = [.. options.Parameters];
        int n = parameters.Length;
        free = [.. Enumerable.Range(0, n).Where(i => parameters[i].IsFree)];
        coordinates = new Coordinate[free.Length];
        solver = new(free.Length);
        (physical, evaluatedAt, dataGradient, dataCurvature) = (new double[n], new double[n], new double[n], new double[n * n]);
        (factor, column) = (new double[free.Length * free.Length], new double[free.Length]);
    }

    /// <summary>Fits a model to data.</summary>
    /// <param name="problem">The weighted residuals, as a function of every physical parameter.</param>
    /// <param name="pixels">The number of residuals with any weight.</param>
    /// <param name="hasWeights">Whether the weights are 1/σ, rather than all 1.</param>
    /// <param name="values">The start, replaced by the optimum.</param>
    public (bool Converged, int Evaluations, double ChiSquare) Fit(ILeastSquares problem, int pixels, bool hasWeights, Span<double> values)
    {
        data = problem;
        for (var i = 0; i < physical.Length; i++)
        {
            physical[i] = parameters[i].IsFixed ? values[i] : Math.Clamp(values[i], parameters[i].Lower, parameters[i].Upper);
        }

        Array.Fill(evaluatedAt, double.NaN);
        EvaluateData();
        ReplaceWildFluxes(hasWeights);
        for (var k = 0; k < free.Length; k++)
        {
            var coordinate = coordinates[k] = new(parameters[free[k]], physical[free[k]], options);
            solver.Position[k] = 0;
            solver.Lower[k] = coordinate.ToInternal(parameters[free[k]].Lower);
            solver.Upper[k] = coordinate.ToInternal(parameters[free[k]].Upper);
        }

        EvaluateData();
        var (converged, budget, freedom) = (false, options.MaxEvaluations, Math.Max(pixels - free.Length, 1));
        var rounds = hasWeights || !Array.Exists(coordinates, c => c.HasDefaultPrior) ? 1 : MaxNoiseRounds;
        variance = double.PositiveInfinity;
        for (var round = 0; round < rounds && budget > 0 && 2 * dataCost / freedom < 0.8 * variance; round++)
        {
            variance = hasWeights ? 1 : 2 * dataCost / freedom;
            converged = solver.Minimize(this, ref budget);
        }

        variance = hasWeights ? 1 : 2 * dataCost / freedom;
        ToPhysical(solver.Position);
        physical.CopyTo(values);
        return (converged, options.MaxEvaluations - budget, 2 * dataCost);
    }

    /// <summary>
    /// Writes the last fit's covariance of all the parameters, by rows: in physical units, and with
    /// log flux for flux. It is zero for a fixed parameter, and NaN if the data leave one undecided.
    /// </summary>
    public void Covariance(Span<double> ofPhysical, Span<double> ofInternal)
    {
        ofPhysical.Clear();
        ofInternal.Clear();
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
                ofPhysical[at] = column[l] * coordinates[k].Slope(physical[free[k]]) * coordinates[l].Slope(physical[free[l]]);
                ofInternal[at] = ofPhysical[at] / (Unit(free[k]) * Unit(free[l]));
            }
        }

        double Unit(int i) => parameters[i].Kind == ParameterKind.Flux ? physical[i] : 1;
    }

    double ILeastSquares.Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        ToPhysical(parameters);
        EvaluateData();
        var cost = dataCost;
        for (var k = 0; k < free.Length; k++)
        {
            var slope = coordinates[k].Slope(physical[free[k]]);
            for (var l = 0; l < free.Length; l++)
            {
                var element = dataCurvature[free[k] * physical.Length + free[l]];
                curvature[k * free.Length + l] = slope * element * coordinates[l].Slope(physical[free[l]]);
            }

            var precision = coordinates[k].Precision * (coordinates[k].HasDefaultPrior ? variance : 1);
            var offset = parameters[k] - coordinates[k].PriorMean;
            cost += 0.5 * precision * offset * offset;
            gradient[k] = slope * dataGradient[free[k]] + precision * offset;
            curvature[k * free.Length + k] += precision;
        }

        return cost;
    }

    private void ToPhysical(ReadOnlySpan<double> position)
    {
        for (var k = 0; k < free.Length; k++)
        {
            physical[free[k]] = coordinates[k].ToPhysical(position[k]);
        }
    }

    private void EvaluateData()
    {
        if (!physical.AsSpan().SequenceEqual(evaluatedAt))
        {
            dataCost = data!.Evaluate(physical, dataGradient, dataCurvature);
            physical.CopyTo(evaluatedAt, 0);
        }
    }

    /// <summary>A model is linear in its flux, so one Newton step tells a placeholder from a guess.</summary>
    private void ReplaceWildFluxes(bool hasWeights)
    {
        foreach (var i in free)
        {
            double curvature = dataCurvature[i * physical.Length + i], step = -dataGradient[i] / curvature;
            double flux = physical[i] + step, ratio = flux / physical[i];
            var isWild = !(ratio > 1 / WildFluxFactor && ratio < WildFluxFactor)
                && (!hasWeights || step * step * curvature > WildFluxSigmas * WildFluxSigmas);
            if (parameters[i].Kind == ParameterKind.Flux && isWild && flux > 0 && double.IsFinite(flux))
            {
                physical[i] = Math.Clamp(flux, parameters[i].Lower, parameters[i].Upper);
            }
        }
    }

    /// <summary>A free parameter as the solver sees it: zero at the start, and of order 1.</summary>
    private readonly struct Coordinate
    {
        private readonly double start;
        private readonly double scale;
        private readonly bool isLog;

        public Coordinate(FitParameter parameter, double start, FitOptions options)
        {
            var isFlux = parameter.Kind == ParameterKind.Flux;
            var mean = double.IsNaN(parameter.PriorMean) ? start : parameter.PriorMean;
            this.start = start;
            isLog = isFlux && options.LogFlux && start > 0 && mean > 0;
            scale = parameter.Kind == ParameterKind.Position || start == 0 ? 1 : Math.Max(Math.Abs(start), isFlux ? 0 : 1);
            var sigma = !double.IsNaN(parameter.PriorSigma) ? parameter.PriorSigma
                : parameter.Kind == ParameterKind.Position ? options.PixelSigma
                : isFlux && mean > 0 ? options.RelativeFluxSigma * mean
                : double.PositiveInfinity;
            var inverseWidth = Slope(mean) / sigma;
            (PriorMean, Precision) = (mean == start ? 0 : ToInternal(mean), inverseWidth * inverseWidth);
            HasDefaultPrior = double.IsNaN(parameter.PriorSigma) && Precision > 0;
        }

        public double PriorMean { get; }

        public double Precision { get; }

        public bool HasDefaultPrior { get; }

        public double ToInternal(double value) =>
            !isLog ? (value - start) / scale : value > 0 ? Math.Log(value / start) : double.NegativeInfinity;

        public double ToPhysical(double value) => isLog ? start * Math.Exp(value) : start + scale * value;

        /// <summary>The derivative of the physical value by the internal one.</summary>
        public double Slope(double physicalValue) => isLog ? physicalValue : scale;
    }
}
