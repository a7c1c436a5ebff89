namespace Epsf.Fitting;

/// <summary>A free parameter in the form that the solver varies, and its prior in that form.</summary>
/// <remarks>
/// The internal value is ln(value / start) for a flux that is fitted by its logarithm. For any other parameter it is
/// (value - start) / scale. So it is zero at the start, and a change of 1 is a large one.
/// </remarks>
internal readonly struct InternalParameter
{
    private readonly double start;
    private readonly double scale;
    private readonly bool isLog;

    public InternalParameter(FitParameter parameter, double start, FitOptions options)
    {
        var mean = double.IsNaN(parameter.PriorMean) ? start : parameter.PriorMean;
        this.start = start;
        scale = ScaleOf(parameter.Kind, start);
        isLog = parameter.Kind == ParameterKind.Flux && options.LogFlux && start > 0 && mean > 0;

        var isSigmaGiven = !double.IsNaN(parameter.PriorSigma);
        var sigma = isSigmaGiven ? parameter.PriorSigma : DefaultSigma(parameter.Kind, mean, options);
        var inverseWidth = Slope(mean) / sigma;
        PriorMean = mean == start ? 0 : ToInternal(mean);
        PriorPrecision = inverseWidth * inverseWidth;
        HasDefaultPrior = !isSigmaGiven && PriorPrecision > 0;
    }

    public double PriorMean { get; }

    /// <summary>1 / σ² of the prior. It is zero if there is no prior.</summary>
    public double PriorPrecision { get; }

    /// <summary>Whether there is a prior whose width the caller did not give.</summary>
    public bool HasDefaultPrior { get; }

    public double ToInternal(double value)
    {
        if (!isLog)
        {
            return (value - start) / scale;
        }

        return value > 0 ? Math.Log(value / start) : double.NegativeInfinity;
    }

    public double ToPhysical(double value) => isLog ? start * Math.Exp(value) : start + scale * value;

    /// <summary>The derivative of the physical value by the internal one.</summary>
    public double Slope(double physicalValue) => isLog ? physicalValue : scale;

    private static double ScaleOf(ParameterKind kind, double start) => kind switch
    {
        ParameterKind.Position => 1,
        ParameterKind.Flux => start == 0 ? 1 : Math.Abs(start),
        _ => Math.Max(Math.Abs(start), 1),
    };

    private static double DefaultSigma(ParameterKind kind, double mean, FitOptions options) => kind switch
    {
        ParameterKind.Position => options.PixelSigma,
        ParameterKind.Flux when mean > 0 => options.RelativeFluxSigma * mean,
        _ => double.PositiveInfinity,
    };
}
