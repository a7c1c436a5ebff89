namespace Epsf.Finding;

/// <summary>What a list says of a source before an image is looked at.</summary>
/// <param name="Place">Where it should be.</param>
/// <param name="PlaceSigma">The list's own error in that, along each axis.</param>
/// <param name="Slack">The further σ by which its place in one image may differ.</param>
/// <param name="Flux">Its listed flux.</param>
/// <param name="FluxSigma">The σ by which its flux in one image may differ.</param>
internal sealed record SourcePrior(Point Place, double PlaceSigma, double Slack, double Flux, double FluxSigma)
{
    public bool IsForced { get; init; }
}

/// <summary>A star of the field, while it is being found.</summary>
internal sealed class Source
{
    /// <summary>Its place in the field.</summary>
    public Point Place { get; set; }

    /// <summary>Its flux in an image whose scale is 1.</summary>
    public double Flux { get; set; }

    /// <summary>The radius, in pixels, of the saturated or masked patch in its core. It is 0 for most.</summary>
    public double HoleRadius { get; init; }

    /// <summary>What a list says of it. A source that has a prior is never removed.</summary>
    public SourcePrior? Prior { get; set; }

    /// <summary>Its flux over the error of that, when its neighbours are free to take its light.</summary>
    public double Significance { get; set; }

    /// <summary>The factor by which the error of its own light lowers that. It is no reason to doubt it.</summary>
    public double OwnErrorFactor { get; set; } = 1;

    /// <summary>How its shape differs from the ePSF's.</summary>
    public SourceShape Shape { get; set; }

    /// <summary>Whether it is taken for one broad object, such as a galaxy, which must not be split.</summary>
    public bool IsOneBroadObject { get; set; }
}
