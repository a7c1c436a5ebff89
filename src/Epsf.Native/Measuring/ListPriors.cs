using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>The priors on the places of listed stars. They start wide, and narrow as the image is learned.</summary>
internal static class ListPriors
{
    // In widths of the ePSF. This is the prior of a place until the image's own scatter is known.
    private const double FirstPlaceSigma = 0.2;

    // In pixels. A prior this narrow holds a star where it is.
    private const double ForcedSigma = 1e-6;

    // A star that lies this many σ from its expected place loses its prior.
    private const double MovedSigmas = 5;

    // In widths of the ePSF. Its colour, or an error of the ePSF, can shift a star that has not moved by this much.
    private const double LeastMove = 0.2;

    public static Source[] SourcesOf(ListedStar[] listed, Exposure exposure, BoxChooser boxes, double relativeFluxSigma)
    {
        var noise = Math.Sqrt(exposure.Footprint.Area) / exposure.GreatestWeight;
        return Array.ConvertAll(listed, star =>
        {
            // A star that the list gives no flux starts at about the noise, and is free.
            var isKnown = star.Flux > 0;
            var flux = isKnown ? star.Flux : noise;
            var fluxSigma = isKnown ? relativeFluxSigma * flux : double.PositiveInfinity;
            var slack = star.IsForced ? ForcedSigma : FirstPlaceSigma * exposure.Footprint.Width;
            var prior = new SourcePrior(star.Position, star.PositionSigma, slack, flux, fluxSigma);
            return new Source
            {
                Place = star.Position,
                Flux = flux,
                HoleRadius = Math.Max(star.HoleRadius, boxes.Choose(new Target(star.Position)).Growth),
                Prior = prior with { IsForced = star.IsForced },
            };
        });
    }

    /// <summary>Moves the stars and their priors. These stay wide, so that a star that has moved can show it.</summary>
    public static void Correct(Source[] sources, PlaceCorrection correction, double width)
    {
        foreach (var source in sources.Where(source => !source.Prior!.IsForced))
        {
            source.Place = correction.Corrected(source.Prior!.Place);
            source.Prior = source.Prior with
            {
                Place = source.Place,
                Slack = Math.Max(correction.Scatter, FirstPlaceSigma * width),
            };
        }
    }

    /// <summary>Narrows the priors to the image's scatter, and returns the indices of the stars that moved.</summary>
    /// <param name="crowd">The stars, of which those that are not listed are given loose priors.</param>
    /// <param name="placeSigmas">The σ of each listed star's fitted place.</param>
    /// <param name="scatter">The σ of the image's stars about their corrected places.</param>
    public static List<int> Tighten(Crowd crowd, double[] placeSigmas, double scatter)
    {
        var loose = Search.LoosePriorInWidths * crowd.Width;
        var moved = new List<int>();
        foreach (var (star, source) in crowd.Sources.Index())
        {
            if (source.Prior is not { } prior)
            {
                source.Prior = new(source.Place, PlaceSigma: 0, loose, source.Flux, double.PositiveInfinity);
                continue;
            }

            if (prior.IsForced)
            {
                continue;
            }

            var sigma = Math.Min(double.Hypot(prior.PlaceSigma, scatter), loose);
            var shift = (source.Place - prior.Place).Length;
            var isFar = shift > MovedSigmas * double.Hypot(sigma, placeSigmas[star]);
            source.Prior = isFar
                ? prior with { Place = source.Place, PlaceSigma = 0, Slack = loose }
                : prior with { PlaceSigma = 0, Slack = sigma };
            if (isFar && shift > LeastMove * crowd.Width)
            {
                moved.Add(star);
            }
        }

        return moved;
    }
}
