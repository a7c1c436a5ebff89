namespace Epsf.Gridpoints;

/// <summary>
/// One axis of the ePSF's grid, as lattices of gridpoints a pixel apart: gridpoint u = phase + k ×
/// oversampling. A star's pixels lie at one offset from every gridpoint of a lattice, so all of
/// those gridsections hold the same stars, at the same places.
/// </summary>
/// <param name="Gridpoints">The size of the grid, whose middle is the star's centre.</param>
/// <param name="Oversampling">The gridpoints per pixel.</param>
/// <param name="HalfWidth">Half the width of a gridsection, in grid steps, and at most half a pixel.</param>
internal readonly record struct LatticeAxis(int Gridpoints, int Oversampling, double HalfWidth)
{
    /// <summary>The number of gridpoints in the longest lattice.</summary>
    public int Length => (Gridpoints + Oversampling - 1) / Oversampling;

    /// <summary>The pixel nearest gridpoint 0, and its offset from that gridpoint in grid steps.</summary>
    public (int Pixel, double Offset) Place(double starCenter)
    {
        // A star this far from its cutout samples nothing, and the index cannot overflow.
        const double Far = 1e6;
        var start = (Gridpoints - 1) / 2.0 - Oversampling * Math.Clamp(starCenter, -Far, Far);
        var pixel = Math.Ceiling(-0.5 - start / Oversampling);
        return ((int)pixel, start + Oversampling * pixel);
    }

    /// <summary>Whether a star samples a lattice: with which pixel after the first, and at what offset.</summary>
    public bool Samples(double firstOffset, int phase, out int pixel, out double offset)
    {
        offset = firstOffset - phase;
        pixel = 2 * offset < -Oversampling ? 1 : 0;
        offset += pixel * Oversampling;
        return offset >= -HalfWidth && offset < HalfWidth;
    }
}
