namespace Epsf.Fitting;

/// <summary>What a parameter means, which sets its scale and its default prior.</summary>
public enum ParameterKind
{
    /// <summary>A flux or an amplitude.</summary>
    Flux,

    /// <summary>A coordinate in pixels.</summary>
    Position,

    /// <summary>Anything else. It has no default prior.</summary>
    Other,
}

/// <summary>One parameter of a fit, in its physical unit. Equal bounds fix it.</summary>
/// <param name="Kind">What it means.</param>
/// <param name="IsFixed">Whether it keeps its starting value.</param>
/// <param name="Lower">The least value allowed.</param>
/// <param name="Upper">The greatest value allowed.</param>
/// <param name="PriorMean">The centre of its Gaussian prior, or NaN for the starting value.</param>
/// <param name="PriorSigma">The width of that prior, NaN for its kind's default, or infinity for none.</param>
public readonly record struct FitParameter(
    ParameterKind Kind,
    bool IsFixed = false,
    double Lower = double.NegativeInfinity,
    double Upper = double.PositiveInfinity,
    double PriorMean = double.NaN,
    double PriorSigma = double.NaN)
{
    internal bool IsFree => !IsFixed && Lower < Upper;

    internal void Check()
    {
        if (!(Lower <= Upper))
        {
            throw BadInput.Error($"A parameter's lower bound, {Lower}, is not below its upper bound, {Upper}.");
        }

        if (PriorSigma <= 0 || double.IsInfinity(PriorMean))
        {
            throw BadInput.Error(
                $"A prior needs a finite mean and a positive width, not {PriorMean} and {PriorSigma}.");
        }
    }
}
