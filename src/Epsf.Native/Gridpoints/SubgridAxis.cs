namespace Epsf.Gridpoints;

/// <summary>
/// One axis of the ePSF's grid, divided into subgrids.
/// </summary>
/// <remarks>
/// A subgrid is the gridpoints phase + k × oversampling, for one phase and k = 0, 1, 2, ... They are a whole pixel
/// apart, as a star's pixels are. So all the gridsections of a subgrid are sampled by the same stars, and each of
/// those stars has the same offset from the gridpoint in all of them.
/// </remarks>
/// <param name="Gridpoints">The size of the grid, whose middle is the star's centre.</param>
/// <param name="Oversampling">The gridpoints per pixel.</param>
/// <param name="HalfWidth">Half the width of a gridsection, in grid steps, and at most half a pixel.</param>
internal readonly record struct SubgridAxis(int Gridpoints, int Oversampling, double HalfWidth)
{
    // A star whose centre is this many pixels from its cutout samples nothing. Clamping to it prevents overflow.
    private const double FarthestCenter = 1e6;

    /// <summary>The number of gridpoints in the longest subgrid.</summary>
    public int Length => LengthOf(phase: 0);

    /// <summary>The number of gridpoints in one subgrid.</summary>
    public int LengthOf(int phase) => (Gridpoints - phase + Oversampling - 1) / Oversampling;

    /// <summary>The star's pixel that is nearest gridpoint 0, and its offset from it in grid steps.</summary>
    public (int Pixel, double Offset) FirstPixel(double starCenter)
    {
        var center = Math.Clamp(starCenter, -FarthestCenter, FarthestCenter);
        var pixelZeroOnGrid = (Gridpoints - 1) / 2.0 - Oversampling * center;
        var pixel = Math.Ceiling(-0.5 - pixelZeroOnGrid / Oversampling);
        return ((int)pixel, pixelZeroOnGrid + Oversampling * pixel);
    }

    /// <summary>Whether a star's pixels fall in the gridsections of a subgrid.</summary>
    /// <param name="firstOffset">The offset from <see cref="FirstPixel"/>.</param>
    /// <param name="phase">The subgrid.</param>
    /// <param name="pixel">0 if the first pixel is nearest the subgrid's first gridpoint, or 1 if the next is.</param>
    /// <param name="offset">That pixel's offset from that gridpoint, in grid steps.</param>
    public bool Samples(double firstOffset, int phase, out int pixel, out double offset)
    {
        offset = firstOffset - phase;
        pixel = 2 * offset < -Oversampling ? 1 : 0;
        offset += pixel * Oversampling;
        return offset >= -HalfWidth && offset < HalfWidth;
    }
}
