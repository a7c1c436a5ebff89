namespace Epsf.Fitting;

/// <summary>
/// The views of stars that are seen in several frames. A view is one star's cutout in one frame.
/// </summary>
/// <remarks>
/// Each view has an affine map from its pixels to the tangent plane, which touches the sky at its star's first view.
/// Positions are averaged in that plane, so no WCS is needed.
/// </remarks>
internal sealed class LinkedViews
{
    // With fewer stars than this, a frame's median brightness and its error are too uncertain to use.
    private const int LeastStarsPerFrame = 8;

    // A frame counts as brighter or fainter only by what exceeds this many standard errors, so noise seldom does.
    private const double SignificantErrors = 3;

    // For n Gaussian samples, the standard error of the median is this times their median absolute deviation, over
    // √n. It is 1.4826 √(π/2).
    private const double MedianErrorPerDeviation = 1.86;

    // The views of each star that has more than one.
    private readonly MappedView[][] stars;
    private readonly int[] frames;

    public LinkedViews(IReadOnlyList<Star> views)
    {
        var groups = new Dictionary<int, List<MappedView>>();
        for (var i = 0; i < views.Count; i++)
        {
            if (views[i].Link is not { } link)
            {
                continue;
            }

            if (!groups.TryGetValue(link.Star, out var group))
            {
                group = [];
                groups[link.Star] = group;
            }

            var firstLink = group.Count > 0 ? views[group[0].Index].Link! : link;
            group.Add(MapView(i, views[i].Center, link, tangent: firstLink.Center));
        }

        stars = [.. groups.Values.Where(group => group.Count > 1).Select(group => group.ToArray())];
        frames = [.. views.Select(view => view.Link is null ? -1 : view.Frame)];
    }

    /// <summary>The indices of each star's views.</summary>
    public IEnumerable<int[]> Stars => stars.Select(views => Array.ConvertAll(views, view => view.Index));

    /// <summary>
    /// For each view, the terms of centre = Origin + Map u. Here u is its star's offset from the first guess, in the
    /// pixels of the star's first view.
    /// </summary>
    public IEnumerable<(int View, Point Origin, Matrix2 Map)> Maps =>
        from views in stars
        from view in views
        let toPixels = view.ToSky.Inverse
        select (view.Index, view.Center - toPixels * view.SkyCenter, toPixels * views[0].ToSky);

    /// <summary>The frame of a view, or -1 if the view has no link.</summary>
    public int FrameOf(int view) => frames[view];

    /// <summary>
    /// For each view, the mean flux and centre of its star. They are NaN unless the star has two or more good views.
    /// </summary>
    public StarFit[] Means(StarFit[] fits)
    {
        StarFit[] averaged = [.. fits];
        Average(averaged, fluxes: true, centers: true, skipFailed: true);

        var means = new StarFit[fits.Length];
        Array.Fill(means, new StarFit { Flux = double.NaN, Center = new(double.NaN, double.NaN) });
        var wellSeenStars = Stars.Where(views => views.Count(view => fits[view].IsGood) > 1);
        foreach (var view in wellSeenStars.SelectMany(views => views))
        {
            means[view] = averaged[view];
        }

        return means;
    }

    /// <summary>
    /// The fraction by which stars are brighter in the brightest frame than in the faintest. The part that noise
    /// could explain is left out.
    /// </summary>
    public double FrameContrast(StarFit[] fits)
    {
        if (stars.Length < LeastStarsPerFrame)
        {
            return 0;
        }

        var means = Means(fits);
        var usableFrames = Enumerable.Range(0, fits.Length)
            .Where(view => fits[view].Flux > 0 && means[view].Flux > 0)
            .GroupBy(FrameOf)
            .Where(frame => frame.Count() >= LeastStarsPerFrame);
        var brightest = 0.0;
        var faintest = 0.0;
        foreach (var frame in usableFrames)
        {
            double[] logRatios = [.. frame.Select(view => Math.Log(fits[view].Flux / means[view].Flux))];
            var median = Sorting.PartitionToMedian(logRatios);
            var deviation = Sorting.PartitionToMedian(Array.ConvertAll(logRatios, log => Math.Abs(log - median)));
            var margin = SignificantErrors * MedianErrorPerDeviation * deviation / Math.Sqrt(logRatios.Length);
            brightest = Math.Max(brightest, median - margin);
            faintest = Math.Min(faintest, median + margin);
        }

        return Math.Exp(brightest - faintest) - 1;
    }

    /// <summary>Gives the views of each star their mean flux, their mean place on the sky, or both.</summary>
    /// <param name="fits">Every view's flux and centre.</param>
    /// <param name="fluxes">Whether to average fluxes.</param>
    /// <param name="centers">Whether to average centres.</param>
    /// <param name="skipFailed">Whether a view whose fit failed is left out of the mean. It still receives it.</param>
    public void Average(Span<StarFit> fits, bool fluxes, bool centers, bool skipFailed)
    {
        foreach (var views in stars)
        {
            if (MeanOfStar(views, fits, skipFailed) is not { } mean)
            {
                continue;
            }

            foreach (var view in views)
            {
                ref var fit = ref fits[view.Index];
                if (fluxes && !fit.IsExcluded)
                {
                    fit.Flux = mean.Flux;
                }

                if (centers && !fit.IsExcluded)
                {
                    fit.Center = view.Center + view.ToSky.Inverse * (mean.Sky - view.SkyCenter);
                }
            }
        }
    }

    /// <summary>
    /// The stereographic projection of a place on the sky onto a tangent plane. It is finite everywhere except
    /// opposite the tangent point. Both places are in degrees, and the result is in radians.
    /// </summary>
    public static Point Project(Point sky, Point tangent)
    {
        var (sinLon, cosLon) = double.SinCosPi((sky.X - tangent.X) / 180);
        var (sinLat, cosLat) = double.SinCosPi(sky.Y / 180);
        var (sinTangent, cosTangent) = double.SinCosPi(tangent.Y / 180);
        var scale = 2 / (1 + sinTangent * sinLat + cosTangent * cosLat * cosLon);
        return scale * new Point(cosLat * sinLon, cosTangent * sinLat - sinTangent * cosLat * cosLon);
    }

    /// <summary>A star's mean flux and mean place in the tangent plane, or null if none of its views counts.</summary>
    private static (double Flux, Point Sky)? MeanOfStar(MappedView[] views, Span<StarFit> fits, bool skipFailed)
    {
        var fluxSum = 0.0;
        var skySum = new Point(0, 0);
        var count = 0;
        foreach (var view in views)
        {
            ref var fit = ref fits[view.Index];
            var counts = skipFailed ? fit.IsGood : !fit.IsExcluded;
            if (counts)
            {
                fluxSum += fit.Flux;
                skySum = skySum + view.SkyCenter + view.ToSky * (fit.Center - view.Center);
                count++;
            }
        }

        return count > 0 ? (fluxSum / count, 1.0 / count * skySum) : null;
    }

    /// <summary>Finds a view's affine map, from the central differences of its five places on the sky.</summary>
    private static MappedView MapView(int index, Point center, SkyLink link, Point tangent)
    {
        var alongX = 0.5 * (Project(link.Right, tangent) - Project(link.Left, tangent));
        var alongY = 0.5 * (Project(link.Up, tangent) - Project(link.Down, tangent));
        var toSky = new Matrix2(alongX.X, alongY.X, alongX.Y, alongY.Y);
        var skyCenter = Project(link.Center, tangent);
        if (!(toSky.Inverse * skyCenter).IsFinite)
        {
            throw BadInput.Error(
                $"The WCS of star {index} gives no usable sky position at its centre. "
                + "Check the WCS, or unlink the star.");
        }

        return new(index, center, skyCenter, toSky);
    }

    /// <summary>A view and its map to the tangent plane: sky = SkyCenter + ToSky (pixel - Center).</summary>
    /// <param name="Index">Its index among all the views.</param>
    /// <param name="Center">The first guess of its centre, in the cutout.</param>
    /// <param name="SkyCenter">The same point in the tangent plane.</param>
    /// <param name="ToSky">The derivatives of the place in that plane by x and y.</param>
    private readonly record struct MappedView(int Index, Point Center, Point SkyCenter, Matrix2 ToSky);
}
