namespace Epsf.Joint;

/// <summary>
/// The two families of modes that let the ePSF take any shape: cosines under an envelope, for the core
/// and for the wings. A unit amplitude is about the ePSF's peak.
/// </summary>
/// <remarks>
/// Each family is a random field whose log power falls linearly with frequency, and may be lower for
/// modes that are odd about the centre, or that vary along both axes. The evidence sets those rates.
/// </remarks>
internal static class FreeForm
{
    // The stars say less of a change in the ePSF than of the ePSF, so it starts with fewer orders.
    private const int FewerForChange = 3;

    /// <summary>Structure in the core is roughly in proportion to the light there, so the envelope is shaped like a star.</summary>
    public static SeparableModes Core(KnotAxis alongY, KnotAxis alongX, Matrix2 shape, double peak, bool isChange, int workers)
    {
        // In the ePSF's σ: the envelope's Gaussian cut-off, and half the period of the longest cosine.
        const double Cutoff = 2.2, Box = 4.4;
        const int FirstOrder = 14, MostOrder = 24;

        // It starts steep. Otherwise unlinked stars can settle with a bias that fine structure then explains.
        var prior = new PriorVariance(Vector256.Create(-7.0, -7, -1, 0), Vector256.Create(9.0, 3, 1.5, 3), start: Vector256.Create(0.0, -2, 0, 0));
        return new(Cosines(alongY, shape.YY, peak), Cosines(alongX, shape.XX, 1), null, prior, isChange ? FirstOrder - FewerForChange : FirstOrder, workers);

        Grid Cosines(KnotAxis axis, double variance, double amplitude) => Grid.Tabulate(new(MostOrder + 1, axis.Count), (n, i) =>
        {
            var t = axis.Nodes[i] / Math.Sqrt(variance);
            return Math.Abs(t) < 10 * Cutoff ? amplitude * Math.Exp(-0.5 * t * t / (Cutoff * Cutoff)) / double.Hypot(1, t) * double.CosPi(n * (1 + t / Box) / 2) : 0;
        }) * axis.FromNodes.Transposed();
    }

    /// <summary>The cosines lengthen far from the star. The envelope spares the core, and falls as 1 / r².</summary>
    public static SeparableModes Wings(KnotAxis alongY, KnotAxis alongX, double fwhm, double peak, bool isChange, int workers)
    {
        // In FWHMs: where the envelope peaks, roughly, and where the cosines start to lengthen.
        const double Onset = 1.5, Even = 3;
        const int FirstOrder = 10, MostOrder = 20;
        var envelope = Grid.Tabulate(new(alongY.Count, alongX.Count), (y, x) =>
        {
            var r = new Point(alongX.Sites[x], alongY.Sites[y]).Length / (Onset * fwhm);
            return peak * Math.Pow(r, 4) / Math.Pow(1 + r * r, 3);
        });
        var prior = new PriorVariance(Vector256.Create(-12.0, -5, -1, 0), Vector256.Create(9.0, 2, 1.5, 0));
        return new(Cosines(alongY), Cosines(alongX), envelope, prior, isChange ? FirstOrder - FewerForChange : FirstOrder, workers);

        Grid Cosines(KnotAxis axis) => Grid.Tabulate(
            new(MostOrder + 1, axis.Count), (n, i) => double.CosPi(n * (1 + Math.Asinh(axis.Sites[i] / (Even * fwhm)) / Math.Asinh(axis.Reach / (Even * fwhm))) / 2));
    }
}
