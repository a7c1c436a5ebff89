namespace Epsf.Joint.Basis;

/// <summary>
/// Some of the modes of which the ePSF is a sum. A mode is a fixed grid of spline coefficients, and its amplitude is
/// an unknown with a Gaussian prior.
/// </summary>
/// <remarks>A worker is the number of the calling thread, which selects its scratch space.</remarks>
internal interface IModeFamily
{
    /// <summary>The prior of each mode's amplitude.</summary>
    IReadOnlyList<ModePrior> Priors { get; }

    /// <summary>Writes the dot product of some coefficients with each mode's.</summary>
    void Project(Grid coefficients, Span<double> products, int worker);

    /// <summary>Adds all the modes, with some amplitudes, to some coefficients.</summary>
    void Add(ReadOnlySpan<double> amplitudes, Grid coefficients, int worker);

    /// <summary>Writes one mode into coefficients that are all zero.</summary>
    void Write(int mode, Grid coefficients);
}
