namespace Epsf.Measuring;

/// <summary>What circles around each star of a fitted list hold. A star that has no place has NaN.</summary>
internal sealed class ListSums
{
    // In widths of the ePSF. From the core to where only the sky is left, each is about 1.4 times the one before.
    private static readonly double[] RadiiInWidths = [0.4, 0.6, 0.85, 1.2, 1.6, 2.1, 2.8, 3.6];

    private const int StarsPerBatch = 64;

    /// <param name="fit">The fitted list.</param>
    /// <param name="radius">The radius of the exact sums, in pixels.</param>
    /// <param name="plainRadii">Those of the other plain sums, in rising order.</param>
    /// <param name="team">The threads.</param>
    public ListSums(ListResult fit, double radius, double[] plainRadii, WorkerTeam team)
    {
        var count = fit.Stars.Length;
        var exposure = fit.Exposure;
        var radii = Array.ConvertAll(RadiiInWidths, widths => widths * exposure.Footprint.Width);
        Fluxes = Array.ConvertAll(fit.Stars, _ => new double[radii.Length]);
        Plain = Array.ConvertAll(fit.Stars, _ => new double[plainRadii.Length]);
        Exact = new double[count];
        ExactErrors = new double[count];
        Skies = new double[count];
        var workers = team.ForEachWorker(() => new Apertures(exposure));
        team.For(count, StarsPerBatch, (star, worker) =>
        {
            var measured = fit.Stars[star];
            var center = measured.Position.IsFinite ? measured.Position : fit.Starts[star];
            var ring = double.IsNaN(measured.Sky) ? 0 : measured.Sky;
            workers[worker].Fluxes(fit.Subtracted[star], ring, radii, Fluxes[star]);
            workers[worker].Sums(center, ring, plainRadii, Plain[star]);
            (Exact[star], ExactErrors[star]) = workers[worker].ExactSum(center, ring, radius);
            var y = (int)Math.Clamp(Math.Round(center.Y), 0, exposure.Shape.Y - 1);
            var x = (int)Math.Clamp(Math.Round(center.X), 0, exposure.Shape.X - 1);
            Skies[star] = exposure.Sky.Levels[y, x] + ring;
        });
    }

    /// <summary>A row for each star: the fluxes that <see cref="Apertures.Fluxes"/> gives.</summary>
    public double[][] Fluxes { get; }

    /// <summary>A row for each star: its plain sums.</summary>
    public double[][] Plain { get; }

    public double[] Exact { get; }

    public double[] ExactErrors { get; }

    /// <summary>The sky that was subtracted at each star.</summary>
    public double[] Skies { get; }
}
