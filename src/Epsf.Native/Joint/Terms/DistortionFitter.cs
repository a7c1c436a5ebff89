using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>
/// Fits a distortion to the centres of linked views, with each star's place and each frame's affine map eliminated.
/// </summary>
/// <remarks>
/// Under shifts alone, a quadratic distortion looks like a linear map of each frame. With enough frames,
/// those maps get a prior as wide as their scatter, and what follows the dithers goes to the distortion.
/// </remarks>
internal sealed class DistortionFitter
{
    // The highest degree that is tried, which is the highest that may be asked for.
    private const int MostDegree = 5;

    // The prior σ of a frame's linear terms, in the same unit, when they are as good as free and as good as fixed.
    private const double FreeSlopeWidth = 10;
    private const double FirmSlopeWidth = 1e-4;

    // The scatter of the frames' linear terms is measured only if this many frames have enough stars for them.
    private const int LeastFramesForScatter = 5;

    // The distortion and that scatter are then fitted by turns, this many times.
    private const int ScatterRounds = 3;

    // A mean map and a quadratic distortion can take up the linear terms of this many frames.
    private const int AbsorbedFrames = 3;

    private readonly Domain domain;
    private readonly LinkedCenters centers;
    private readonly Point[] places;

    public DistortionFitter(ViewSet views, Domain domain)
    {
        this.domain = domain;
        centers = new LinkedCenters(views, domain);
        places = PredictedPlaces(views.Distortion);
    }

    /// <summary>Whether any star has several centres to compare.</summary>
    public bool HasStars => centers.StarCount > 0;

    /// <summary>The highest degree whose terms help held-out stars beyond what the frames' maps can, or 0.</summary>
    public int ChooseDegree()
    {
        if (!HasStars)
        {
            return 0;
        }

        var byStar = EvidenceByStar(MostDegree, FreeSlopeWidth);
        var bestDegree = 0;
        var bestGains = new double[centers.StarCount];
        for (var degree = 2; degree <= MostDegree; degree++)
        {
            var gains = HeldOutGains(byStar, degree);
            if (HeldOut.Helps([.. gains.Zip(bestGains, (gain, best) => gain - best)]))
            {
                bestDegree = degree;
                bestGains = gains;
            }
        }

        return bestDegree;
    }

    public Distortion Fit(int degree)
    {
        var slopeWidth = FreeSlopeWidth;
        var viewsByFrame = centers.All.CountBy(center => center.Frame);
        if (viewsByFrame.Count(frame => frame.Value >= FrameCorrection.LeastForMap) >= LeastFramesForScatter)
        {
            for (var round = 0; round < ScatterRounds; round++)
            {
                // Every pattern counts here, so that the scatter is not raised by one that is yet to be measured.
                var coefficients = Equations(degree, slopeWidth).Solve(MeasuredDistortion.LargestShift);
                slopeWidth = SlopeScatter(new Distortion(domain, degree, coefficients));
            }
        }

        return new Distortion(domain, degree, MeasuredDistortion.Solve(Equations(degree, slopeWidth), degree));
    }

    private static int CoefficientCount(int degree) => 2 * Distortion.TermsOf(degree).Length;

    private static Evidence Sum(IEnumerable<Evidence> parts, int size)
    {
        var total = new Evidence(size);
        foreach (var part in parts)
        {
            total.Add(part);
        }

        return total;
    }

    /// <summary>Each star's gain in χ², from the distortion of some degree that the other folds give.</summary>
    private static double[] HeldOutGains(Evidence[] byStar, int degree)
    {
        var count = CoefficientCount(degree);
        var size = byStar[0].Target.Length;
        var gains = new double[byStar.Length];
        for (var fold = 0; fold < HeldOut.Folds; fold++)
        {
            var training = Sum(byStar.Where((_, star) => HeldOut.FoldOf(star) != fold), size);
            var coefficients = new double[size];
            MeasuredDistortion.Solve(training.OfFirst(count), degree).CopyTo(coefficients, 0);
            foreach (var star in Enumerable.Range(0, byStar.Length).Where(star => HeldOut.FoldOf(star) == fold))
            {
                gains[star] = byStar[star].Gain(coefficients);
            }
        }

        return gains;
    }

    /// <summary>Adds one equation, given as its factor for each unknown and then its measured value.</summary>
    private static void AddEquation(Evidence evidence, double weight, ReadOnlySpan<double> equation)
    {
        var factors = equation[..^1];
        Simd.AddScaled(evidence.Target, weight * equation[^1], factors);
        for (var k = 0; k < factors.Length; k++)
        {
            Simd.AddScaled(evidence.Normal.AsSpan(k * factors.Length, factors.Length), weight * factors[k], factors);
        }
    }

    private Evidence Equations(int degree, double slopeWidth) =>
        Sum(EvidenceByStar(degree, slopeWidth), CoefficientCount(degree));

    /// <summary>Where each view should be, by its star, its frame and the distortion so far.</summary>
    /// <remarks>
    /// The polynomial must be taken at these places, and not the measured ones. Otherwise the noise of a centre is in
    /// the Jacobian as well as in the data, and a huge distortion with a slope of 1 seems to explain it.
    /// </remarks>
    private Point[] PredictedPlaces(Distortion? distortion)
    {
        Point[] misses = [.. centers.All.Select(center => center.Offset - (distortion?.At(center.Place) ?? default))];
        centers.RemoveStarsAndFrames(misses, FreeSlopeWidth);
        return [.. centers.All.Zip(misses, (center, miss) => center.Place - miss)];
    }

    /// <summary>The RMS of the frames' linear terms about their mean, once a distortion is allowed for.</summary>
    private double SlopeScatter(Distortion distortion)
    {
        Point[] shifts = [.. centers.All.Zip(places, (center, place) => center.Offset - distortion.At(place))];
        var maps = centers.RemoveStarsAndFrames(shifts, FreeSlopeWidth);
        var mean = maps.Aggregate((a, b) => a + b) / maps.Length;
        var squares = maps.Sum(map => (map - mean).SquaredSlopes);
        var freedom = FrameMap.SlopeCount * Math.Max(maps.Length - AbsorbedFrames, 1);
        return Math.Clamp(Math.Sqrt(squares / freedom), FirmSlopeWidth, FreeSlopeWidth);
    }

    /// <summary>Each star's part of the normal equations. The first also has that of the maps' prior.</summary>
    /// <remarks>
    /// Least squares gives the same coefficients if what the stars and the frames can explain is first taken from the
    /// data and from each column of the Jacobian.
    /// </remarks>
    private Evidence[] EvidenceByStar(int degree, double slopeWidth)
    {
        Point[][] columns = [.. Jacobian(degree), [.. centers.All.Select(center => center.Offset)]];
        var mapsByColumn = Array.ConvertAll(columns, column => centers.RemoveStarsAndFrames(column, slopeWidth));

        Evidence[] byStar = [.. Enumerable.Range(0, centers.StarCount).Select(_ => new Evidence(columns.Length - 1))];
        var alongX = new double[columns.Length];
        var alongY = new double[columns.Length];
        foreach (var (i, center) in centers.All.Index())
        {
            for (var k = 0; k < columns.Length; k++)
            {
                (alongX[k], alongY[k]) = columns[k][i];
            }

            AddEquation(byStar[center.Star], center.Weight, alongX);
            AddEquation(byStar[center.Star], center.Weight, alongY);
        }

        for (var frame = 0; frame < centers.FrameCount; frame++)
        {
            var slopesByColumn = Array.ConvertAll(mapsByColumn, maps => maps[frame].Slopes);
            for (var slope = 0; slope < FrameMap.SlopeCount; slope++)
            {
                var equation = Array.ConvertAll(slopesByColumn, slopes => slopes[slope]);
                AddEquation(byStar[0], 1 / (slopeWidth * slopeWidth), equation);
            }
        }

        return byStar;
    }

    /// <summary>For each coefficient, the shift that one unit of it gives to every centre.</summary>
    private IEnumerable<Point[]> Jacobian(int degree) =>
        from term in Distortion.TermsOf(degree)
        from axis in (Point[])[new(1, 0), new(0, 1)]
        select Array.ConvertAll(places, place => domain.Value(term, place) * axis);
}
