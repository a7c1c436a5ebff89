namespace Epsf.Fitting;

/// <summary>How a fit is set up. The defaults are Godden and Blundell's.</summary>
public sealed record FitOptions
{
    /// <summary>Plain least squares, as in photutils: a linear flux and no priors.</summary>
    public static FitOptions Plain { get; } = new()
    {
        LogFlux = false,
        KeepsUnconverged = true,
        RelativeFluxSigma = double.PositiveInfinity,
        PixelSigma = double.PositiveInfinity,
    };

    /// <summary>Whether a flux that starts positive is fitted by its logarithm.</summary>
    public bool LogFlux { get; init; } = true;

    /// <summary>The default width of a flux's prior, as a fraction of its mean.</summary>
    public double RelativeFluxSigma { get; init; } = 0.3;

    /// <summary>The default width of a position's prior, in pixels.</summary>
    public double PixelSigma { get; init; } = 0.5;

    /// <summary>The most evaluations of the model in one fit.</summary>
    public int MaxEvaluations { get; init; } = 2000;

    /// <summary>Whether a star whose fit reached that limit still counts as fitted, as in photutils.</summary>
    public bool KeepsUnconverged { get; init; }

    /// <summary>A star's flux, and its x and y as offsets from where it starts.</summary>
    public IReadOnlyList<FitParameter> Parameters { get; init; } =
        [new(ParameterKind.Flux), new(ParameterKind.Position), new(ParameterKind.Position)];

    internal void Check()
    {
        if (!(RelativeFluxSigma > 0 && PixelSigma > 0 && MaxEvaluations > 0))
        {
            throw BadInput.Error("The widths of the priors and the limit on evaluations must be positive.");
        }

        foreach (var parameter in Parameters)
        {
            parameter.Check();
        }
    }
}
