namespace Epsf.Fitting;

/// <summary>
/// The views of stars seen in several frames. Each view has an affine map from its pixels to the
/// plane that touches the sky at its star, so averaging positions needs no WCS.
/// </summary>
internal sealed class LinkedViews
{
    private readonly View[][] stars;
    private readonly int[] frames;

    public LinkedViews(IReadOnlyList<Star> views)
    {
        var groups = new Dictionary<int, List<View>>();
        for (var i = 0; i < views.Count; i++)
        {
            if (views[i].Link is { } link)
            {
                var group = groups.TryGetValue(link.Star, out var known) ? known : groups[link.Star] = [];
                group.Add(Map(i, views[i].Center, link, group.Count > 0 ? views[group[0].Index].Link!.Center : link.Center));
            }
        }

        stars = [.. groups.Values.Where(group => group.Count > 1).Select(group => group.ToArray())];
        frames = [.. views.Select(view => view.Link is null ? -1 : view.Frame)];
    }

    /// <summary>The indices of each star's views.</summary>
    public IEnumerable<int[]> Stars => stars.Select(views => Array.ConvertAll(views, view => view.Index));

    /// <summary>For each view, its centre as origin + map × u, where u is its star's offset in the pixels of the star's first view.</summary>
    public IEnumerable<(int View, Point Origin, Matrix2 Map)> Maps =>
        stars.SelectMany(views => views.Select(view => (view.Index, view.Anchor - view.ToSky.Inverse * view.Sky, view.ToSky.Inverse * views[0].ToSky)));

    public int FrameOf(int view) => frames[view];

    /// <summary>Each view's flux and centre as the mean over its star, or NaN if that has under two good views.</summary>
    public StarFit[] Means(StarFit[] fits)
    {
        StarFit[] averaged = [.. fits], means = [.. fits.Select(_ => new StarFit { Flux = double.NaN, Center = new(double.NaN, double.NaN) })];
        Average(averaged, fluxes: true, centers: true, skipFailed: true);
        foreach (var view in Stars.Where(views => views.Count(i => fits[i].IsGood) > 1).SelectMany(views => views))
        {
            means[view] = averaged[view];
        }

        return means;
    }

    /// <summary>How much brighter stars are in the brightest frame than in the faintest, as a fraction, less three standard errors.</summary>
    public double FrameContrast(StarFit[] fits)
    {
        const int LeastViews = 8;
        if (stars.Length < LeastViews)
        {
            return 0;
        }

        var (means, brightest, faintest) = (Means(fits), 0.0, 0.0);
        foreach (var frame in Enumerable.Range(0, fits.Length).Where(i => fits[i].Flux > 0 && means[i].Flux > 0).GroupBy(FrameOf).Where(frame => frame.Count() >= LeastViews))
        {
            double[] logs = [.. frame.Select(i => Math.Log(fits[i].Flux / means[i].Flux))];
            var median = Sorting.PartitionToMedian(logs);
            var margin = 3 * 1.86 * Sorting.PartitionToMedian(Array.ConvertAll(logs, log => Math.Abs(log - median))) / Math.Sqrt(logs.Length);
            (brightest, faintest) = (Math.Max(brightest, median - margin), Math.Min(faintest, median + margin));
        }

        return Math.Exp(brightest - faintest) - 1;
    }

    /// <param name="fits">Every view's flux and centre.</param>
    /// <param name="fluxes">Whether to average fluxes.</param>
    /// <param name="centers">Whether to average centres.</param>
    /// <param name="skipFailed">Whether a view whose fit failed takes the mean without counting in it.</param>
    public void Average(Span<StarFit> fits, bool fluxes, bool centers, bool skipFailed)
    {
        foreach (var views in stars)
        {
            var (flux, sky, count) = (0.0, default(Point), 0);
            foreach (var view in views)
            {
                ref var fit = ref fits[view.Index];
                if (!fit.IsExcluded && !(skipFailed && fit.Status != FitStatus.Good))
                {
                    (flux, sky, count) = (flux + fit.Flux, sky + view.Sky + view.ToSky * (fit.Center - view.Anchor), count + 1);
                }
            }

            foreach (var view in views)
            {
                ref var fit = ref fits[view.Index];
                if (count > 0 && !fit.IsExcluded)
                {
                    fit.Flux = fluxes ? flux / count : fit.Flux;
                    fit.Center = centers ? view.Anchor + view.ToSky.Inverse * (1.0 / count * sky - view.Sky) : fit.Center;
                }
            }
        }
    }

    private static View Map(int index, Point anchor, SkyLink link, Point tangent)
    {
        var alongX = 0.5 * (Project(link.Right, tangent) - Project(link.Left, tangent));
        var alongY = 0.5 * (Project(link.Up, tangent) - Project(link.Down, tangent));
        var view = new View(index, anchor, Project(link.Center, tangent), new(alongX.X, alongY.X, alongX.Y, alongY.Y));
        return (view.ToSky.Inverse * view.Sky).IsFinite
            ? view
            : throw BadInput.Error($"The WCS of star {index} gives no usable sky position at its centre. Check the WCS, or unlink the star.");
    }

    /// <summary>The stereographic projection, which is finite over all the sky but one point.</summary>
    public static Point Project(Point sky, Point tangent)
    {
        var (sinLon, cosLon) = double.SinCosPi((sky.X - tangent.X) / 180);
        var (sinLat, cosLat) = double.SinCosPi(sky.Y / 180);
        var (sinTangent, cosTangent) = double.SinCosPi(tangent.Y / 180);
        var scale = 2 / (1 + sinTangent * sinLat + cosTangent * cosLat * cosLon);
        return scale * new Point(cosLat * sinLon, cosTangent * sinLat - sinTangent * cosLat * cosLon);
    }

    private readonly record struct View(int Index, Point Anchor, Point Sky, Matrix2 ToSky);
}
