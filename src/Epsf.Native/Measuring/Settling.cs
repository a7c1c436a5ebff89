using Epsf.Finding;

namespace Epsf.Measuring;

/// <summary>Steps all the stars of a crowd once, and then only those that are still changing.</summary>
internal sealed class Settling(Crowd crowd)
{
    // A step is at most a third of a star's width, so this many follow a star as far as its pixels can show it.
    private const int MostSteps = 8;

    // The fit is linear in the flux. In the place it is nearly so, over this fraction of a star's width.
    private const double LinearShift = 0.04;

    // A flux that has changed by this factor has other weights, and its place has other derivatives.
    private const double LinearFluxRatio = 1.5;

    // A change of under this many σ does not matter, however far it is from linear.
    private const double NegligibleSigmas = 1.5;

    // A flux that lies this many σ from its listed value has varied, and loses its prior.
    private const double VariedSigmas = 2;

    /// <summary>The σ of each star's place along an axis, as of the last step of them all.</summary>
    public double[] PlaceSigmas { get; private set; } = [];

    public void Run()
    {
        var active = crowd.Sources;
        for (var step = 0; step < MostSteps && active.Count > 0; step++)
        {
            var equations = crowd.EquationsOf(active);
            if (step == 0)
            {
                PlaceSigmas = [.. active.Select((source, star) => PlaceSigmaOf(source, equations.Own[star]))];
            }

            var before = active.Select(source => (source.Place, source.Flux)).ToArray();
            CrowdStep.Take(active, equations, crowd.Width);
            crowd.Subtract();

            var isChanging = new bool[active.Count];
            for (var star = 0; star < active.Count; star++)
            {
                var hasVaried = LoosenIfVaried(active[star]);
                isChanging[star] = hasVaried || IsFarFromLinear(active[star], before[star], equations.Own[star]);
            }

            active = [.. active.Where((_, star) =>
                isChanging[star] || Array.Exists(equations.Neighbors[star], other => isChanging[other]))];
        }
    }

    private static bool LoosenIfVaried(Source source)
    {
        var prior = source.Prior;
        if (prior is null || Math.Abs(source.Flux - prior.Flux) <= VariedSigmas * prior.FluxSigma)
        {
            return false;
        }

        source.Prior = prior with { FluxSigma = double.PositiveInfinity };
        return true;
    }

    private double PlaceSigmaOf(Source source, in Matrix4 own)
    {
        var covariance = CrowdStep.Damped(source, own, crowd.Width).Inverse;
        return Math.Sqrt((covariance[1][1] + covariance[2][2]) / 2) / source.Flux;
    }

    private bool IsFarFromLinear(Source now, (Point Place, double Flux) before, in Matrix4 own)
    {
        var shift = (now.Place - before.Place).Length;
        var fluxRatio = Math.Max(now.Flux / before.Flux, before.Flux / now.Flux);

        var signalToNoise = now.Flux * Math.Sqrt(own[0][0]);
        var share = shift / crowd.Width;
        var hasShifted = share > LinearShift && share * signalToNoise > NegligibleSigmas;
        var hasChanged = fluxRatio > LinearFluxRatio
            && Math.Abs(now.Flux - before.Flux) * Math.Sqrt(own[0][0]) > NegligibleSigmas;
        return hasShifted || hasChanged;
    }
}
