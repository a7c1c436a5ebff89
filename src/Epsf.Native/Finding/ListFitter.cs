using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>A star of a list, as it is expected in one image.</summary>
/// <param name="Position">Where it should be.</param>
/// <param name="PositionSigma">The σ of that along each axis, from the list.</param>
/// <param name="Flux">Its flux in a typical image, or NaN.</param>
/// <param name="HoleRadius">The radius of the saturated patch in its core in a typical image, or 0.</param>
/// <param name="IsForced">Whether it must stay exactly at that position.</param>
internal readonly record struct ListedStar(
    Point Position, double PositionSigma, double Flux, double HoleRadius, bool IsForced);

/// <summary>The stars of a list, measured in one image.</summary>
/// <param name="Fit">The listed stars in their order, and then any others that the image shows.</param>
/// <param name="Starts">Where the fit of each began.</param>
/// <param name="Exposure">The image, with its sky.</param>
internal sealed record ListResult(PhotometryResult Fit, Point[] Starts, Exposure Exposure);

/// <summary>Measures a list of stars in one image. The sky and the ePSF's error are found beneath them.</summary>
/// <remarks>
/// Each position has a Gaussian prior about its expected place. A bright star is then free, and a faint one is in
/// effect forced, with no switch between them. Every flux is free in the last fit.
/// </remarks>
internal static class ListFitter
{
    // While the sky and the seeing are found, each flux has a prior of this relative width about its listed value.
    private const double RelativeFluxSigma = 0.3;

    // In widths of the ePSF. This is the prior of a place before the image's own correction is known.
    private const double FirstPlaceSigma = 0.2;

    // A star that lies this many σ from its expected place has moved, and loses its prior.
    private const double MovedSigmas = 5;

    // A source that is not in the list must be this many times more significant than those of a search. There is
    // only one image to judge it by.
    private const double StrangerFactor = 1.5;

    // A star that is trailed or blurred in one image can leave this share of its light, this many widths away.
    private const double OwnLightShare = 0.3;
    private const double OwnLightInWidths = 3;

    public static ListResult Fit(
        FieldImage image, ListedStar[] listed, PhotometryOptions options, double threshold, WorkerTeam team)
    {
        var crowd = new Crowd(image.Image.Shape, [image], team);
        var exposure = crowd.Exposures[0];
        var sources = Array.ConvertAll(listed, star => SourceOf(star, exposure));
        crowd.Start(sources);

        // The first sky has the crowd's light in it, which would make the stars' scale too low.
        exposure.Sky.Update(exposure.Residuals, exposure.Weights, isFirst: true, team);
        exposure.Scale = BrightStars.Fit(exposure, sources, matchesSeeing: false, team).Scale() ?? 1;
        crowd.Add([]);
        exposure.Sky.Update(exposure.Residuals, exposure.Weights, isFirst: false, team);
        crowd.Step();
        crowd.WeighForFitting();

        var correction = new PlaceCorrection(crowd.Calibrate()[0], exposure.Shape);
        CorrectPriors(sources, correction, FirstPlaceSigma * crowd.Width);
        crowd.Step();
        crowd.WeighForDetection();
        AddStrangers(crowd, StrangerFactor * threshold, team);
        crowd.WeighForFitting();

        var judged = TargetsOf(crowd, listed, correction.Scatter, team);
        var targets = Array.ConvertAll(judged, pair => pair.Target);
        var fit = Photometer.Fit(
            exposure.Shapes.Exact, exposure.WithoutSky(), targets, options with { MatchSeeing = false }, team);
        Measurement[] stars = [.. fit.Stars.Zip(judged, (star, pair) =>
            pair.HasMoved ? star with { Cautions = star.Cautions | Cautions.Moved } : star)];
        return new(fit with { Stars = stars }, Array.ConvertAll(targets, target => target.Position), exposure);
    }

    private static Source SourceOf(ListedStar star, Exposure exposure)
    {
        // A star that the list gives no flux starts at about the noise, and is free.
        var isKnown = star.Flux > 0;
        var noise = Math.Sqrt(exposure.Footprint.Area) / Simd.MaxMagnitude(exposure.Weights.Values);
        var flux = isKnown ? star.Flux : noise;
        var fluxSigma = isKnown ? RelativeFluxSigma * flux : double.PositiveInfinity;
        var slack = star.IsForced ? 1e-6 : FirstPlaceSigma * exposure.Footprint.Width;
        var prior = new SourcePrior(star.Position, star.PositionSigma, slack, flux, fluxSigma);
        return new Source
        {
            Place = star.Position,
            Flux = flux,
            HoleRadius = star.HoleRadius,
            Prior = prior with { IsForced = star.IsForced },
        };
    }

    /// <summary>The priors stay wide for now, so that a star that has moved can show it.</summary>
    private static void CorrectPriors(Source[] sources, PlaceCorrection correction, double leastSlack)
    {
        foreach (var source in sources.Where(source => !source.Prior!.IsForced))
        {
            var prior = source.Prior!;
            source.Prior = prior with
            {
                Place = correction.Corrected(prior.Place),
                Slack = Math.Max(correction.Scatter, leastSlack),
            };
        }
    }

    /// <summary>Finds what the list lacks, such as an asteroid or a cosmic ray, lest it spoil a listed star.</summary>
    private static void AddStrangers(Crowd crowd, double threshold, WorkerTeam team)
    {
        var filter = new MatchedFilter(crowd.Field, crowd.Exposures, team);
        var found = Candidates.Find(filter, crowd.Sources, threshold / Candidates.ShareOfThreshold, crowd.Width);

        // Light on top of a listed star is that star's own, however it has changed. So is fainter light beside it.
        var width = crowd.Width;
        var known = new Neighborhoods([.. crowd.Sources.Select(source => source.Place)], OwnLightInWidths * width);
        var near = new List<int>();
        found.RemoveAll(source => known.Within(source.Place, width, near).Count > 0
            || known.Within(source.Place, OwnLightInWidths * width, near)
                .Exists(star => source.Flux < OwnLightShare * crowd.Sources[star].Flux));
        crowd.Add(found);
        crowd.Step();
        if (found.Count > 0)
        {
            crowd.Prune(threshold);
        }
    }

    /// <summary>The targets of the last fit, and whether each has moved from its listed place.</summary>
    private static (Target Target, bool HasMoved)[] TargetsOf(
        Crowd crowd, ListedStar[] listed, double scatter, WorkerTeam team)
    {
        var equations = new CrowdEquations(crowd.Sources, crowd.Exposures, team);
        var loose = Search.LoosePriorInWidths * crowd.Width;
        return [.. crowd.Sources.Select((source, i) =>
        {
            var free = new Target(source.Place)
            {
                KnownFlux = crowd.Exposures[0].Scale * source.Flux,
                PositionSigma = loose,
            };
            if (source.Prior is not { } prior)
            {
                return (free, false);
            }

            if (prior.IsForced)
            {
                return (free with { Position = listed[i].Position, IsForced = true, PositionSigma = 0 }, false);
            }

            var sigma = Math.Min(double.Hypot(prior.PlaceSigma, scatter), loose);
            var covariance = CrowdStep.Damped(source, equations.Own[i], crowd.Width).Inverse;
            var variance = (covariance[1][1] + covariance[2][2]) / 2 / (source.Flux * source.Flux);
            var hasMoved = (source.Place - prior.Place).Length > MovedSigmas * Math.Sqrt(sigma * sigma + variance);
            return (hasMoved ? free : free with { Position = prior.Place, PositionSigma = sigma }, hasMoved);
        })];
    }
}
