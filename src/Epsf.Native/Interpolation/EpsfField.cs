namespace Epsf.Interpolation;

/// <summary>An ePSF that may differ from star to star. Any number of threads may use one.</summary>
public abstract class EpsfField
{
    private protected EpsfField()
    {
    }

    /// <summary>The offsets along x and y beyond which the ePSF is zero.</summary>
    internal abstract Point Reach { get; }

    internal virtual bool DependsOnFlux => false;

    /// <summary>The ePSF of a star at some place on the detector. A flux of NaN means a star of typical flux.</summary>
    internal abstract IStarShape At(Point place, double flux = double.NaN);
}

/// <summary>The ePSF of one star.</summary>
internal interface IStarShape
{
    double ValueAt(Point offset);

    /// <summary>The values at every pair of some offsets along y and along x.</summary>
    Grid Tabulate(double[] alongY, double[] alongX) =>
        Grid.Tabulate(new Shape(alongY.Length, alongX.Length), (y, x) => ValueAt(new Point(alongX[x], alongY[y])));

    /// <summary>
    /// Writes the values and slopes at a box of pixels, in the layout of <see cref="PixelSampler.Sample"/>.
    /// </summary>
    void Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY);
}
