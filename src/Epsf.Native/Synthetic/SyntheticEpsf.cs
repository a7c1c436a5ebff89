namespace Epsf.Synthetic;

/// <summary>A sum of Gaussians, integrated over pixels that are flat with dead gaps between them.</summary>
public sealed class SyntheticEpsf
{
    private readonly GaussianComponent[] components;
    private readonly double halfSide, total;

    /// <summary>Makes an ePSF. A star of unit flux sums to the fill factor, on average over pixel phase.</summary>
    /// <param name="components">The instrumental PSF.</param>
    /// <param name="fillFactor">The fraction of a pixel's area that is sensitive: a square at its centre.</param>
    public SyntheticEpsf(IEnumerable<GaussianComponent> components, double fillFactor = 1)
    {
        this.components = [.. components];
        Array.ForEach(this.components, component => component.Check());
        (halfSide, total) = (Math.Sqrt(fillFactor) / 2, this.components.Sum(component => component.Amplitude));
        if (!(fillFactor is > 0 and <= 1 && total > 0))
        {
            throw BadInput.Error($"An ePSF needs a fill factor in (0, 1] and amplitudes with a positive sum, not {fillFactor} and {total}.");
        }
    }

    /// <summary>The fraction of a star's flux in a pixel at some offset from it.</summary>
    public double ValueAt(Point offset)
    {
        var sum = 0.0;
        foreach (var component in components)
        {
            sum += component.Amplitude * component.OverSquare(offset, halfSide);
        }

        return sum / total;
    }
}
