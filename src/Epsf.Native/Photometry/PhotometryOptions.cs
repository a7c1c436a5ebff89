namespace Epsf.Photometry;

/// <summary>How the stars of an image are measured.</summary>
public sealed record PhotometryOptions
{
    // In pixels. This limits the memory that the fit of one group takes.
    private const int LargestBox = 501;

    // In pixels. This limits the samples that are sorted for one star's sky.
    private const int LargestSkyRadius = 500;

    /// <summary>
    /// The odd size of the box fitted around each star, or null for twice the FWHM and at least 5 pixels.
    /// </summary>
    public Shape? Box { get; init; }

    /// <summary>
    /// Whether stars whose boxes overlap are fitted together, with the light of all others subtracted.
    /// </summary>
    public bool Simultaneous { get; init; } = true;

    /// <summary>
    /// The radii of a ring around each star, whose clipped median is its sky. If null, each target's own sky is used.
    /// </summary>
    public (double Inner, double Outer)? SkyAnnulus { get; init; }

    /// <summary>
    /// Whether the ePSF is first matched to the image's bright stars, by its frame modes and by blurring or sharpening.
    /// </summary>
    public bool MatchSeeing { get; init; }

    /// <summary>The number of threads, or 0 for one per processor.</summary>
    public int Threads { get; init; }

    internal void Check()
    {
        if (Box is { } box && (!box.IsOdd || box.Longer > LargestBox))
        {
            throw BadInput.Error($"The fit box must be odd and at most {LargestBox} pixels wide, not {box}.");
        }

        if (SkyAnnulus is var (inner, outer) && !(inner >= 0 && inner < outer && outer <= LargestSkyRadius))
        {
            throw BadInput.Error(
                $"The sky's ring needs radii with 0 ≤ inner < outer ≤ {LargestSkyRadius}, not {inner} and {outer}.");
        }
    }
}
