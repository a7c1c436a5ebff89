namespace Epsf.Synthetic;

/// <summary>A sum of Gaussians, integrated over uniform pixels that have insensitive gaps between them.</summary>
public sealed class SyntheticEpsf
{
    private readonly GaussianComponent[] components;
    private readonly double totalAmplitude;

    // Half the side of a pixel's sensitive square.
    private readonly double halfSide;

    /// <summary>Makes an ePSF. A star of unit flux sums to the fill factor, on average over pixel phase.</summary>
    /// <param name="components">The instrumental PSF.</param>
    /// <param name="fillFactor">The fraction of a pixel's area that is sensitive: a square at its centre.</param>
    public SyntheticEpsf(IEnumerable<GaussianComponent> components, double fillFactor = 1)
    {
        this.components = [.. components];
        Array.ForEach(this.components, component => component.Check());
        halfSide = Math.Sqrt(fillFactor) / 2;
        totalAmplitude = this.components.Sum(component => component.Amplitude);
        if (!(fillFactor is > 0 and <= 1 && totalAmplitude > 0))
        {
            throw BadInput.Error(
                "An ePSF needs a fill factor in (0, 1] and amplitudes with a positive sum, "
                + $"not {fillFactor} and {totalAmplitude}.");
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

        return sum / totalAmplitude;
    }
}
