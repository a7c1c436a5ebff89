using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>
/// An ePSF in other seeing. It has four amplitudes: the log of a stretch, and then the xx, xy and yy
/// of a blur's covariance, in FWHM², which may be negative. A blur commutes with the pixels' response,
/// so it suits undersampled stars too. The change is that of the ePSF at one place, and is added everywhere.
/// </summary>
internal sealed class BlurredEpsf : EpsfField
{
    public const int Amplitudes = 4;

    private const int KnotsPerFwhm = 12, MostKnots = 201;

    // Second differences span a quarter of the FWHM, which limits how much sharpening can raise the ePSF's noise.
    private const double DifferencesPerFwhm = 4, LargestBlurStep = 0.1;

    private readonly EpsfField original;
    private readonly int step, span;
    private readonly double fwhm;
    private readonly Grid table;
    private readonly EpsfModel change;

    public BlurredEpsf(EpsfField original, Point place, double fwhm, ReadOnlySpan<double> amplitudes)
    {
        (this.original, this.fwhm) = (original, fwhm);
        step = (int)Math.Ceiling(Math.Min(KnotsPerFwhm / fwhm, MostKnots / (2 * Math.Max(Reach.X, Reach.Y))));
        span = Math.Max((int)Math.Round(step * fwhm / DifferencesPerFwhm), 1);
        var (shape, size) = (original.At(place), new Shape(2 * Math.Max((int)(step * Reach.Y), 2) + 1, 2 * Math.Max((int)(step * Reach.X), 2) + 1));
        table = Tabulate(Math.Exp(-amplitudes[0]));
        var rounds = (int)Math.Ceiling(Simd.MaxMagnitude(amplitudes[1..]) * Math.Pow(step * fwhm / span, 2) / LargestBlurStep);
        for (var round = 0; round < rounds; round++)
        {
            Simd.AddScaled(table.Values, 1.0 / rounds, Blur(amplitudes[1], amplitudes[2], amplitudes[3]).Values);
        }

        var difference = Tabulate(1);
        Simd.Combine(difference.Values, 1, table.Values, -1, difference.Values);
        change = new(difference, new(step, step));

        Grid Tabulate(double shrink) => Grid.Tabulate(size, (y, x) => shrink * shrink * shape.ValueAt(shrink / step * new Point(x - size.X / 2, y - size.Y / 2)));
    }

    internal override Point Reach => original.Reach;

    internal override bool DependsOnFlux => original.DependsOnFlux;

    /// <summary>The ePSF before it was blurred.</summary>
    public EpsfField Original => original;

    /// <summary>The derivatives of the ePSF by its amplitudes.</summary>
    public EpsfModel[] Derivatives()
    {
        var stretch = Grid.Tabulate(table.Shape, (y, x) =>
            -2 * table[y, x] - ((x - table.Center.X) * (Near(y, x + 1) - Near(y, x - 1)) + (y - table.Center.Y) * (Near(y + 1, x) - Near(y - 1, x))) / 2);
        return Array.ConvertAll([stretch, Blur(1, 0, 0), Blur(0, 1, 0), Blur(0, 0, 1)], values => new EpsfModel(values, new(step, step)));
    }

    internal override IStarShape At(Point place, double flux = double.NaN) => new ShapeMix((1, original.At(place, flux)), (1, change));

    /// <summary>½ C : ∇∇Ψ, the first-order change under a blur of covariance C.</summary>
    private Grid Blur(double xx, double xy, double yy)
    {
        var (h, scale) = (span, Math.Pow(step * fwhm / span, 2) / 2);
        return Grid.Tabulate(table.Shape, (y, x) => scale * (
            xx * (Near(y, x + h) - 2 * table[y, x] + Near(y, x - h)) + yy * (Near(y + h, x) - 2 * table[y, x] + Near(y - h, x))
            + xy / 2 * (Near(y + h, x + h) - Near(y + h, x - h) - Near(y - h, x + h) + Near(y - h, x - h))));
    }

    private double Near(int y, int x) => table[Math.Clamp(y, 0, table.Rows - 1), Math.Clamp(x, 0, table.Columns - 1)];
}
