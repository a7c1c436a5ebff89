namespace Epsf.Joint;

/// <summary>Some shapes of which the ePSF is a sum, each a grid of spline coefficients, and their priors.</summary>
internal interface IModeFamily
{
    /// <summary>The prior of each mode's amplitude, and the mode's features in it.</summary>
    IReadOnlyList<(PriorVariance Prior, Quad Features)> Modes { get; }

    /// <summary>Writes the product of some coefficients with each mode's.</summary>
    void Project(Grid coefficients, Span<double> products, int worker);

    /// <summary>Adds modes, with some amplitudes, to some coefficients.</summary>
    void Add(ReadOnlySpan<double> amplitudes, Grid coefficients, int worker);

    /// <summary>Adds one mode.</summary>
    void Add(int mode, Grid coefficients);
}
