namespace Epsf.Fitting;

/// <summary>One view of a star, with first guesses of its flux and centre.</summary>
/// <param name="Cutout">Its pixels.</param>
/// <param name="Flux">Its flux.</param>
/// <param name="Center">Its centre in the cutout.</param>
public sealed record Star(Cutout Cutout, double Flux, Point Center)
{
    /// <summary>Whether it is to be left out of building and fitting.</summary>
    public bool IsExcluded { get; init; }

    /// <summary>Where the cutout's first pixel is on the detector.</summary>
    public Point Origin { get; init; }

    /// <summary>A number from 0, shared by the views in one frame.</summary>
    public int Frame { get; init; }

    /// <summary>Its link to the views of the same star in other frames, if there are any.</summary>
    public SkyLink? Link { get; init; }
}

/// <summary>
/// Where a view lies on the sky, as longitude (X) and latitude (Y) in degrees: at its first centre,
/// and one pixel from there in each direction.
/// </summary>
/// <param name="Star">A number shared by the views of one star.</param>
/// <param name="Center">The sky at (x, y).</param>
/// <param name="Left">The sky at (x - 1, y).</param>
/// <param name="Right">The sky at (x + 1, y).</param>
/// <param name="Down">The sky at (x, y - 1).</param>
/// <param name="Up">The sky at (x, y + 1).</param>
public sealed record SkyLink(int Star, Point Center, Point Left, Point Right, Point Down, Point Up);
