namespace Epsf.Joint.Views;

/// <summary>
/// Sets how far each linked view may deviate from its prediction. All views share the scatter that the sample shows.
/// One that is much further off, as that of a variable star or a wrong link is, is tied more loosely.
/// </summary>
internal static class TieWidths
{
    // A tie is loosened beyond this many σ, which noise seldom reaches.
    private const double LooseSigmas = 3;

    // A view is reported beyond this many σ, which noise does not reach even among thousands of views.
    private const double ReportedSigmas = 5;

    // A width, in log flux or pixels, so large that the view is as good as free.
    private const double FreeWidth = 3;

    /// <summary>Sets the width and the flags of every linked view.</summary>
    /// <param name="states">The state of every view.</param>
    /// <param name="linkage">The links.</param>
    /// <param name="usedViews">The views in use of each linked star.</param>
    public static void Estimate(TieState[] states, Linkage linkage, int[][] usedViews)
    {
        var squares = new ViewParameters[states.Length];
        List<int> compared = [];
        foreach (var star in usedViews.Where(star => star.Length > 1))
        {
            foreach (var i in star)
            {
                // A view draws its star's mean toward itself, and n / (n − 1) undoes that.
                var residual = states[i].Residual;
                squares[i] = star.Length * (residual * residual) / (star.Length - 1);
                compared.Add(i);
            }
        }

        var fluxScatter = Scatter(ViewParameters.LogFluxIndex);
        var centerScatter = Math.Max(Scatter(ViewParameters.XIndex), Scatter(ViewParameters.YIndex));
        foreach (var i in linkage.LinkedStars.SelectMany(star => star))
        {
            ref var state = ref states[i];
            var variance = state.FitVariance;
            var inFlux = new Deviation(squares[i].LogFlux, variance.LogFlux);
            var inCenter = new Deviation(Math.Max(squares[i].X, squares[i].Y), Math.Max(variance.X, variance.Y));
            var fluxWidth = linkage.TiesFluxes ? Width(inFlux, fluxScatter) : FreeWidth;
            var centerWidth = linkage.TiesCenters ? Width(inCenter, centerScatter) : FreeWidth;
            state.Width = new ViewParameters(fluxWidth, centerWidth, centerWidth, state.Width.Sky);
            state.IsVariable = linkage.TiesFluxes && IsOutlier(inFlux, fluxScatter);
            state.IsMisplaced = linkage.TiesCenters && IsOutlier(inCenter, centerScatter);
        }

        double Scatter(int parameter) => ExcessScatter.Of(
            [.. compared.Select(i => new Deviation(squares[i][parameter], states[i].FitVariance[parameter]))]);
    }

    /// <summary>The scatter, widened past the limit so that the view's weight falls as the fourth power.</summary>
    private static double Width(Deviation deviation, double scatter)
    {
        var usualVariance = deviation.Variance + scatter * scatter;
        var excess = Math.Max(deviation.Square / usualVariance / (LooseSigmas * LooseSigmas), 1);
        var addedVariance = usualVariance * (excess * excess - 1);
        return Math.Min(Math.Sqrt(scatter * scatter + addedVariance), FreeWidth);
    }

    private static bool IsOutlier(Deviation deviation, double scatter) =>
        deviation.Square > ReportedSigmas * ReportedSigmas * (deviation.Variance + scatter * scatter);
}
