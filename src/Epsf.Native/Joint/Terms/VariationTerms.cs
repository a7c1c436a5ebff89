using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>
/// The ways in which views differ beyond their own parameters: the ePSF's terms in place, flux and frame, and the
/// distortion. It adds terms to the ePSF, and gives the views their factors and their distortion.
/// </summary>
internal sealed class VariationTerms(ViewSet views, EpsfComponents epsf, VariationOptions options, WorkerTeam team)
{
    // Over a field of less than this half-width in pixels, a polynomial of position would follow pixel phase.
    private const double LeastHalfField = 8;

    // Fluxes within this fraction of the median differ mostly by noise and seeing, which a term in flux would follow.
    private const double LeastFluxRange = 0.25;

    private readonly ResidualShapes residuals = new(views, epsf, team);
    private readonly FrameAmplitudes amplitudes = new(views.Max(view => view.Frame) + 1);

    /// <summary>The range of the stars when terms were first sought, or null before then.</summary>
    public Domain? Domain { get; private set; }

    private int FieldDegree => epsf.Terms.Max(term => term.X + term.Y);

    private int FluxDegree => epsf.Terms.Max(term => term.Flux);

    private int DistortionDegree => views.Distortion?.Degree ?? 0;

    /// <summary>One frame's amplitudes of the frame modes.</summary>
    public double[] AmplitudesOf(int frame) => [.. amplitudes.Of(frame)];

    /// <summary>Adds the terms that were asked for, and those left open that help. Returns whether it did.</summary>
    /// <param name="trialShapes">The shapes of which a trial component is made.</param>
    public bool AddThoseThatHelp(Grid[] trialShapes)
    {
        if (!options.AllowsTerms)
        {
            return false;
        }

        Domain ??= MeasureDomain();
        var addedToEpsf = AddToEpsf(Domain, trialShapes);
        var raisedDistortion = RaiseDistortion(Domain);
        return addedToEpsf || raisedDistortion;
    }

    /// <summary>Refits the frames' amplitudes, and renews each view's factors from its last fit.</summary>
    public void RefitFactors()
    {
        if (epsf.Varies)
        {
            amplitudes.Refit(views, epsf, residuals);
            RenewFactors();
        }
    }

    /// <summary>Refits the distortion, if there is one, to the views' last fits.</summary>
    public void RefitDistortion()
    {
        if (views.Distortion is not { } distortion)
        {
            return;
        }

        var fitter = new DistortionFitter(views, distortion.Domain);
        if (fitter.HasStars)
        {
            views.SetDistortion(fitter.Fit(distortion.Degree));
        }
    }

    private static bool SpansField(Domain domain) => Math.Min(domain.Half.X, domain.Half.Y) > LeastHalfField;

    /// <summary>The range of the views in use. It throws if they cannot show what was asked for.</summary>
    private Domain MeasureDomain()
    {
        View[] used = [.. views.Where(view => view.IsUsed)];
        var least = new Point(used.Min(view => view.Place.X), used.Min(view => view.Place.Y));
        var most = new Point(used.Max(view => view.Place.X), used.Max(view => view.Place.Y));
        var middleFlux = used.Median(view => view.Flux);
        var halfFlux = used.Max(view => Math.Abs(view.Flux - middleFlux));
        var domain = new Domain(0.5 * (least + most), 0.5 * (most - least), middleFlux, halfFlux);
        if ((options.FieldDegree > 0 || options.DistortionDegree > 0) && !SpansField(domain))
        {
            throw BadInput.Error(
                "The stars do not spread over the detector, so no change across it can be found. "
                + "Give each cutout its origin.");
        }

        var frames = used.DistinctBy(view => view.Frame).Count();
        if (options.FrameModes >= frames)
        {
            throw BadInput.Error(
                $"{options.FrameModes} frame modes need {options.FrameModes + 1} frames, "
                + $"but the stars are from {frames}. Frames are told apart by their WCS objects.");
        }

        return domain;
    }

    private bool AddToEpsf(Domain domain, Grid[] trialShapes)
    {
        var before = epsf.Count;
        var selector = new TermSelector(options, domain, new(() => new TermTrial(views, residuals, trialShapes)));
        while (selector.NextFrameMode(amplitudes.ModeCount, amplitudes.FrameCount) is { } mode)
        {
            amplitudes.AddMode(mode);
            Add([new Term(Mode: amplitudes.ModeCount)]);
        }

        var coverage = new FieldCoverage(domain, [.. views.Where(view => view.IsUsed).Select(view => view.Place)]);
        Term[] Measurable(Term[] wanted) => coverage.Measurable(epsf.Terms, wanted);
        while (selector.NextFieldTerms(FieldDegree, mayTry: SpansField(domain), Measurable) is { } terms)
        {
            Add(terms);
        }

        // Bright and faint stars weigh their pixels differently, so any variation that is not yet fitted looks like
        // one with flux. Terms in flux are therefore tried only when no others have just been added.
        var mayTryFlux = epsf.Count == before && domain.HalfFlux > LeastFluxRange * domain.MiddleFlux;
        while (selector.NextFluxTerms(FluxDegree, mayTryFlux) is { } terms)
        {
            Add(terms);
        }

        return epsf.Count > before;
    }

    private bool RaiseDistortion(Domain domain)
    {
        if (options.DistortionDegree == 0 || !SpansField(domain))
        {
            return false;
        }

        var fitter = new DistortionFitter(views, domain);
        if (!fitter.HasStars && options.DistortionDegree is not null)
        {
            throw BadInput.Error(
                "A distortion can only be found from stars that are linked across dithered frames, "
                + "with their centres constrained.");
        }

        var degree = options.DistortionDegree ?? fitter.ChooseDegree();
        if (degree <= DistortionDegree)
        {
            return false;
        }

        views.SetDistortion(fitter.Fit(degree));
        views.UpdateTies();
        return true;
    }

    private void Add(Term[] terms)
    {
        Array.ForEach(terms, epsf.Add);
        RenewFactors();
    }

    private void RenewFactors() => views.SetFactors(view =>
        [.. epsf.Terms.Select(term => Domain!.Value(term, view.Place, view.Flux, amplitudes.Of(view.Frame)))]);
}
