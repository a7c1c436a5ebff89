using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Joint.Basis;
using Epsf.Joint.Equations;
using Epsf.Joint.Terms;
using Epsf.Joint.Views;
using Epsf.Stacking;
using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>Turns a finished solve into its result: centred, on the caller's flux scale, and with errors.</summary>
internal sealed class JointSummary(FirstGuess guess, JointTable modesTable, LinkedViews links, WorkerTeam team)
{
    // In pixels. A centre that is off by less than this is left, since moving a spline costs a little accuracy.
    private const double LeastCenterError = 5e-4;

    // One that is off by more than this is not the centre that the gauge was nearing, and is left too.
    private const double MostCenterError = 0.05;

    /// <summary>Centres and scales the ePSF, and gives it to the result. The solve cannot go on.</summary>
    public JointResult Finish(
        EpsfComponents solved,
        EpsfComponents[] withoutFolds,
        DirectionSolver meanSolver,
        ViewSet views,
        VariationTerms terms,
        History history)
    {
        var epsf = solved.Merged();
        var table = modesTable.On(epsf.Axes);
        var shift = FinishCentering(epsf, views);
        var scale = history.FluxScale(epsf);
        var values = table.Values(epsf.Typical, scale);
        var errors = ErrorEstimator.Estimate(solved, meanSolver, modesTable, scale, guess.FinestFwhm, team);
        foreach (var component in epsf.Components)
        {
            Simd.Scale(component.Values, scale);
        }

        var spline = table.Spline(epsf.Typical);
        var model = new EpsfModel((spline, 1), table.Oversampling, values.Center);
        StarFit[] fits = [.. history.Fits.Select((fit, i) => views[i].IsMeasured ? Follow(fit, shift, scale) : fit)];
        JointStar[] details = [.. views.Select(JointStar.Of)];
        JointFrame[] frames = [.. views.FrameOffsets.Select(JointFrame.Of)];
        BuildPass[] passes = [.. history.Passes.SkipLast(1), history.Passes[^1] with { Epsf = values }];
        return new JointResult(model, values, errors, fits, details, frames, passes)
        {
            Spline = spline,
            WithoutFolds = Array.ConvertAll(withoutFolds, fold => CenteredAndScaled(fold.Merged(), shift, scale)),
            Varying = epsf.Varies ? VaryingModel(epsf, terms.Domain!, scale, spline, values.Center) : null,
            Amplitudes = guess.FrameNumbers.Index().ToDictionary(
                frame => frame.Item,
                IReadOnlyList<double> (frame) => terms.AmplitudesOf(frame.Index)),
            Distortion = views.Distortion,
            Fwhm = Fwhm.Narrowest(model),
            DitherSpread = PixelPhases.DitherSpread(fits, links),
            CenterAsymmetry = Recentering.Asymmetry(values, table.Oversampling),
            StarScatter = views.Noise.ClearScatter,
        };
    }

    /// <summary>The same star, for an ePSF whose centre has been moved and whose values have been scaled.</summary>
    private static StarFit Follow(StarFit fit, Point shift, double scale) =>
        (fit with { Center = fit.Center + shift }).WithFluxTimes(1 / scale);

    /// <summary>The components of a fold's ePSF, moved and scaled as those of the whole sample's were.</summary>
    private static Grid[] CenteredAndScaled(EpsfComponents epsf, Point center, double scale)
    {
        Grid[] components = [.. epsf.Components.Select(component => epsf.Axes.CenteredOn(component, center))];
        Array.ForEach(components, component => Simd.Scale(component.Values, scale));
        return components;
    }

    /// <summary>
    /// The gauge follows the centre of symmetry a step behind, so a solve that is cut short is a little off it. This
    /// moves that centre to the origin, and returns where it was.
    /// </summary>
    private Point FinishCentering(EpsfComponents epsf, ViewSet views)
    {
        if (!guess.IsCompact)
        {
            return default;
        }

        var center = epsf.Axes.CenterOfSymmetry(Direction.Of(epsf, views)[0].Shape);
        if (center.Length is not (> LeastCenterError and < MostCenterError))
        {
            return default;
        }

        foreach (var component in epsf.Components)
        {
            component.CopyFrom(epsf.Axes.CenteredOn(component, center));
        }

        return center;
    }

    private VaryingEpsf VaryingModel(
        EpsfComponents epsf, Domain domain, double scale, TensorSpline spline, Point center)
    {
        // The model outlives the solve, so its function must not hold on to this object.
        var oversampling = modesTable.Oversampling;
        return new VaryingEpsf(
            [.. epsf.Terms],
            [.. epsf.Components],
            domain with { MiddleFlux = domain.MiddleFlux / scale, HalfFlux = domain.HalfFlux / scale },
            coefficients => new EpsfModel((spline.With(coefficients), 1), oversampling, center),
            amplitudes: []);
    }
}
