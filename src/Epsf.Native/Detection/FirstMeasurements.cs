using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Detection;

/// <summary>A detected star, as a Gaussian measures it. Its flux is NaN if it has no usable pixels.</summary>
internal readonly record struct DetectedStar(Point Center, double Flux, double FluxError, bool IsSaturated);

/// <summary>The places and fluxes of a frame's peaks, and its seeing, from Gaussians. It needs no ePSF.</summary>
/// <remarks>The stars are fitted in turn, each with its neighbours subtracted as they were last fitted.</remarks>
internal sealed class FirstMeasurements
{
    // Distinct peaks share little light, so a few passes settle them.
    private const int MaxPasses = 8;

    // A star disturbs its neighbours if its light changes by this many times the error of its height.
    private const double NoticeableChange = 0.1;

    // A Gaussian's light matters out to this many FWHM, or to so many pixels.
    private const double ReachInFwhm = 2.5;
    private const double LeastReach = 3.5;

    // A fit that ends a FWHM from its peak, and this many pixels, has found something else.
    private const double LeastStray = 1.5;

    // A star shows the seeing only if its height is this many times its error.
    private const double LeastSignalToNoise = 10;

    // With fewer stars, the median cannot leave out an odd one. More than the most would only add time.
    private const int LeastForSeeing = 3;
    private const int MostForSeeing = 300;

    // A source whose width is outside these multiples of the first guess is a hot pixel, or a blend.
    private const double LeastWidth = 0.5;
    private const double MostWidth = 2.5;

    private readonly Point[] peaks;
    private readonly double roughFwhm;
    private readonly BoxChoice[] boxes;
    private readonly List<int>[] neighbors;
    private readonly GaussianStar[] stars;
    private readonly GaussianFitter fitter;
    private GaussianShape shape;

    private FirstMeasurements(SkyImage image, Point[] peaks, double roughFwhm)
    {
        this.peaks = peaks;
        this.roughFwhm = roughFwhm;
        var side = StarSample.BoxFor(roughFwhm);
        var reach = Math.Max(ReachInFwhm * roughFwhm, LeastReach);
        var chooser = new BoxChooser(image, new Shape(side, side), new Point(reach, reach));
        boxes = Array.ConvertAll(peaks, peak => chooser.Choose(new Target(peak)));
        neighbors = NeighborsWithin(peaks, reach + side / 2);
        stars = Array.ConvertAll(peaks, peak => new GaussianStar(peak, double.NaN, double.NaN));
        fitter = new(image);
        shape = GaussianShape.Round(roughFwhm);
    }

    /// <summary>Measures the stars at some peaks, which are given highest first.</summary>
    public static (DetectedStar[] Stars, double Fwhm) Of(SkyImage image, Point[] peaks, double roughFwhm, Action poll)
    {
        var frame = new FirstMeasurements(image, peaks, roughFwhm);
        frame.FitStars(passes: 2, poll);
        frame.MatchSeeing();
        frame.FitStars(MaxPasses, poll);
        return ([.. Enumerable.Range(0, peaks.Length).Select(frame.Result)], frame.shape.Fwhm);
    }

    /// <summary>For each place, the others that are within a distance along both axes.</summary>
    private static List<int>[] NeighborsWithin(Point[] places, double distance)
    {
        var found = Array.ConvertAll(places, _ => new List<int>());
        int[] order = [.. Enumerable.Range(0, places.Length).OrderBy(star => places[star].Y)];
        for (var i = 0; i < order.Length; i++)
        {
            var place = places[order[i]];
            for (var j = i + 1; j < order.Length && places[order[j]].Y - place.Y <= distance; j++)
            {
                if (Math.Abs(places[order[j]].X - place.X) <= distance)
                {
                    found[order[i]].Add(order[j]);
                    found[order[j]].Add(order[i]);
                }
            }
        }

        return found;
    }

    private static double MedianOf(GaussianShape[] shapes, Func<GaussianShape, double> part) =>
        Sorting.PartitionToMedian([.. shapes.Select(part)]);

    private bool IsSaturated(int star) => boxes[star].Cautions.HasFlag(Cautions.Saturated);

    private DetectedStar Result(int star)
    {
        var fit = stars[star];
        return new(fit.Center, shape.Area * fit.Height, shape.Area * fit.HeightError, IsSaturated(star));
    }

    private void FitStars(int passes, Action poll)
    {
        var isDue = Array.ConvertAll(peaks, _ => true);
        for (var pass = 0; pass < passes; pass++)
        {
            poll();
            for (var star = 0; star < stars.Length; star++)
            {
                if (isDue[star] && Refit(star))
                {
                    neighbors[star].ForEach(neighbor => isDue[neighbor] = true);
                }

                isDue[star] = false;
            }
        }
    }

    /// <summary>Returns whether the star changed enough to disturb its neighbours.</summary>
    private bool Refit(int star)
    {
        var before = stars[star];
        LoadAlone(star);
        var free = fitter.FitCenter(before.Center, shape);
        var after = free is { } fit && (fit.Center - peaks[star]).Length < Math.Max(roughFwhm, LeastStray)
            ? fit
            : fitter.FitHeight(peaks[star], shape);
        stars[star] = after;
        var shiftInSigma = Math.Sqrt(shape.SquareOf(after.Center - before.Center));
        var change = Math.Abs(after.Height - before.Height) + after.Height * shiftInSigma;
        return after.Height > 0 && !(change < NoticeableChange * after.HeightError);
    }

    private void LoadAlone(int star)
    {
        fitter.Load(boxes[star].Box);
        foreach (var neighbor in neighbors[star])
        {
            if (stars[neighbor].Height > 0)
            {
                fitter.Subtract(stars[neighbor], shape);
            }
        }
    }

    /// <summary>The frame's shape is the median of those of its bright stars.</summary>
    private void MatchSeeing()
    {
        GaussianShape[] shapes = [.. Enumerable.Range(0, stars.Length)
            .Where(star => !IsSaturated(star) && stars[star].Height > LeastSignalToNoise * stars[star].HeightError)
            .OrderByDescending(star => stars[star].Height)
            .Take(MostForSeeing)
            .Select(OwnShape)
            .OfType<GaussianShape>()
            .Where(own => own.Fwhm / roughFwhm is > LeastWidth and < MostWidth)];
        if (shapes.Length < LeastForSeeing)
        {
            return;
        }

        var usual = new GaussianShape(
            MedianOf(shapes, own => own.XX), MedianOf(shapes, own => own.XY), MedianOf(shapes, own => own.YY));
        shape = double.IsFinite(usual.Fwhm) ? usual : shape;
    }

    private GaussianShape? OwnShape(int star)
    {
        LoadAlone(star);
        return fitter.FitShape(stars[star].Center, shape);
    }
}
