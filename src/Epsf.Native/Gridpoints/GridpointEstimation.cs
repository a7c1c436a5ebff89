namespace Epsf.Gridpoints;

/// <summary>How a gridpoint's value is found from the samples in its gridsection.</summary>
public enum GridpointEstimation
{
    /// <summary>A robust fit of a quadratic surface, or of a lower degree where the samples are few.</summary>
    Polyfit,

    /// <summary>The median.</summary>
    Median,

    /// <summary>The mean.</summary>
    Mean,

    /// <summary>The mean, with more weight on samples near the gridpoint.</summary>
    WeightedMean,
}
