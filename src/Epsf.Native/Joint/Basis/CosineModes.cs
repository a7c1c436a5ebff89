namespace Epsf.Joint.Basis;

/// <summary>
/// The two families of modes that let the ePSF take any shape: cosines under an envelope, for the core and for the
/// wings. A mode with unit amplitude is about as high as the peak that is given.
/// </summary>
/// <remarks>
/// Each family is a random field whose log power falls linearly with frequency, and may be lower for
/// modes that are odd about the centre, or that vary along both axes. The evidence sets those rates.
/// </remarks>
internal static class CosineModes
{
    // The orders that the families start with, which are enough for a smooth ePSF.
    private const int FirstCoreOrder = 14;
    private const int FirstWingOrder = 10;

    // The highest orders. They keep the dense system to about 900 unknowns.
    private const int MostCoreOrder = 24;
    private const int MostWingOrder = 20;

    // The core's highest order on denser knots, which makes about 1,200.
    private const int MostFineCoreOrder = 32;

    // The stars say less of a change in the ePSF than of the ePSF, so a change starts with this many fewer orders.
    private const int FewerForChange = 3;

    // The σ of the Gaussian that cuts off the core's envelope, in the ePSF's σ.
    private const double CoreCutoff = 2.2;

    // The core's cosines are those of a box that reaches this many of the ePSF's σ, where the envelope is small.
    private const double CoreHalfBox = 4.4;

    // The envelope is set to zero beyond this many cut-offs, since arithmetic on numbers near underflow is slow.
    private const double CoreReachInCutoffs = 10;

    // The wings' envelope peaks at about this many FWHMs, which leaves the core to its own modes.
    private const double WingOnset = 1.5;

    // The wings' cosines lengthen beyond this many FWHMs, as the knots do.
    private const double WingEvenFwhms = 3;

    /// <summary>Structure in the core is roughly in proportion to the light, so the envelope is like a star.</summary>
    public static SeparableModes Core(SplineAxes axes, Matrix2 covariance, double peak, bool isChange, int workers)
    {
        // The fall with order starts steep. Otherwise unlinked stars can settle with a bias that fine structure
        // then explains.
        var law = new PriorVariance(
            mean: SeparableModes.LogVariance(level: -7, perOrder: -7, ifOdd: -1, perLesserIndex: 0),
            widths: SeparableModes.LogVariance(level: 9, perOrder: 3, ifOdd: 1.5, perLesserIndex: 3),
            start: SeparableModes.LogVariance(level: 0, perOrder: -2, ifOdd: 0, perLesserIndex: 0));
        var mostOrder = axes.HasFineCore ? MostFineCoreOrder : MostCoreOrder;
        var alongY = CoreCosines(axes.Y, mostOrder, covariance.YY, peak);
        var alongX = CoreCosines(axes.X, mostOrder, covariance.XX, 1);
        return new SeparableModes(alongY, alongX, envelope: null, law, FirstOrder(FirstCoreOrder, isChange), workers);
    }

    /// <summary>The envelope is r⁴ / (1 + r²)³, which spares the core and falls as 1 / r².</summary>
    public static SeparableModes Wings(SplineAxes axes, double fwhm, double peak, bool isChange, int workers)
    {
        var envelope = Grid.Tabulate(axes.Shape, (y, x) =>
        {
            var r = axes.Site(y, x).Length / (WingOnset * fwhm);
            return peak * Math.Pow(r, 4) / Math.Pow(1 + r * r, 3);
        });
        var law = new PriorVariance(
            mean: SeparableModes.LogVariance(level: -12, perOrder: -5, ifOdd: -1, perLesserIndex: 0),
            widths: SeparableModes.LogVariance(level: 9, perOrder: 2, ifOdd: 1.5, perLesserIndex: 0));
        var alongY = WingCosines(axes.Y, fwhm);
        var alongX = WingCosines(axes.X, fwhm);
        return new SeparableModes(alongY, alongX, envelope, law, FirstOrder(FirstWingOrder, isChange), workers);
    }

    private static int FirstOrder(int usual, bool isChange) => isChange ? usual - FewerForChange : usual;

    /// <summary>The cosine with some number of half-periods between s = -1 and s = 1.</summary>
    private static double Cosine(int order, double s) => double.CosPi(order * (1 + s) / 2);

    /// <summary>The coefficients of each cosine times the core's envelope along one axis, as a row.</summary>
    private static Grid CoreCosines(KnotAxis axis, int mostOrder, double variance, double height)
    {
        var atNodes = Grid.Tabulate(new Shape(mostOrder + 1, axis.Count), (order, i) =>
        {
            var t = axis.Nodes[i] / Math.Sqrt(variance);
            var envelope = height * Math.Exp(-0.5 * t * t / (CoreCutoff * CoreCutoff)) / double.Hypot(1, t);
            return Math.Abs(t) < CoreReachInCutoffs * CoreCutoff ? envelope * Cosine(order, t / CoreHalfBox) : 0;
        });
        return atNodes * axis.FromNodes.Transposed();
    }

    /// <summary>The coefficients of each cosine in asinh(x) along one axis, as a row.</summary>
    private static Grid WingCosines(KnotAxis axis, double fwhm)
    {
        var even = WingEvenFwhms * fwhm;
        var end = Math.Asinh(axis.Reach / even);
        return Grid.Tabulate(
            new Shape(MostWingOrder + 1, axis.Count),
            (order, i) => Cosine(order, Math.Asinh(axis.Sites[i] / even) / end));
    }
}
