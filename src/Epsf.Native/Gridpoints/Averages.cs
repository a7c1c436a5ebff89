namespace Epsf.Gridpoints;

/// <summary>Means and medians of gridsections, with their variances. An empty gridsection gives NaN.</summary>
internal static class Averages
{
    // The variance of a median of Gaussian samples, over that of their mean.
    private const double MedianInefficiency = Math.PI / 2;

    // This is added to each distance, in grid steps, so that a sample on the gridpoint cannot take all the weight.
    private const double DistanceSoftening = 0.1;

    // The weighted median is the mean of the samples at this much less and more than half the weight. They are the
    // same sample, unless the weight splits evenly between two. The margin is well above round-off.
    private const double HalfWeightMargin = 1e-9;

    /// <summary>The weighted mean, with weights that also fall as 1 / distance if that is asked for.</summary>
    /// <remarks>For weights w and nearnesses q, it is Σ q w v / Σ q w, with variance Σ q² w / (Σ q w)².</remarks>
    public static (Lanes Value, Lanes Variance) Mean(Gridsections sections, bool byDistance)
    {
        var members = sections.Members;
        var values = sections.Values;
        var weights = sections.Weights;
        Lanes sum = default, totalWeight = default, varianceOfSum = default;
        for (var i = 0; i < members.Length; i++)
        {
            var nearness = byDistance ? 1 / (DistanceSoftening + new Point(members[i].X, members[i].Y).Length) : 1;
            var weight = nearness * weights[i];
            sum += Simd.Where(Vector.GreaterThan(weight, Lanes.Zero), weight * values[i]);
            totalWeight += weight;
            varianceOfSum += nearness * weight;
        }

        return (sum / totalWeight, varianceOfSum / (totalWeight * totalWeight));
    }

    /// <summary>The clipped median of samples that all have the same weight.</summary>
    public static (Lanes Value, Lanes Variance) Median(Gridsections sections, SigmaClip? clip)
    {
        var hasManySamples = sections.Count >= BandMedian.LeastRows;
        if (hasManySamples && BandMedian.Find(sections.Values, clip, sections.Sorted) is { } found)
        {
            return (found.Median, VarianceOfMedian(Vector.ConvertToDouble(found.Count)));
        }

        var range = sections.Sort(clip);
        return (range.Median(sections.Sorted), VarianceOfMedian(Vector.ConvertToDouble(range.Count)));
    }

    /// <summary>The value with half the weight on either side. The samples must have been sorted.</summary>
    public static (Lanes Value, Lanes Variance) WeightedMedian(Gridsections sections, in SortedRange range)
    {
        var totalWeight = WeightUpTo(sections, new(double.MaxValue));
        var lower = FirstToReach((0.5 - HalfWeightMargin) * totalWeight, sections, range);
        var upper = FirstToReach((0.5 + HalfWeightMargin) * totalWeight, sections, range);
        var hasSamples = Vector.GreaterThan(totalWeight, Lanes.Zero);
        var median = Vector.ConditionalSelect(hasSamples, 0.5 * (lower + upper), new(double.NaN));
        return (median, VarianceOfMedian(totalWeight));
    }

    private static Lanes VarianceOfMedian(Lanes totalWeight) => new Lanes(MedianInefficiency) / totalWeight;

    /// <summary>Finds by bisection the least value at which the cumulative weight reaches a given weight.</summary>
    private static Lanes FirstToReach(Lanes weight, Gridsections sections, in SortedRange range)
    {
        var low = range.First;
        var high = range.First + range.Count - Vector<long>.One;
        while (Vector.LessThanAny(low, high))
        {
            var middle = (low + high) >>> 1;
            var weightToMiddle = WeightUpTo(sections, SortedRange.Pick(sections.Sorted, middle));
            var isSearching = Vector.LessThan(low, high);
            var isTooLow = Vector.LessThan(weightToMiddle, weight);
            low = Vector.ConditionalSelect(isSearching & isTooLow, middle + Vector<long>.One, low);
            high = Vector.ConditionalSelect(Vector.AndNot(isSearching, isTooLow), middle, high);
        }

        return SortedRange.Pick(sections.Sorted, low);
    }

    /// <summary>The total weight of the samples whose values are at most some limit.</summary>
    private static Lanes WeightUpTo(Gridsections sections, Lanes limit)
    {
        var values = sections.Values;
        var weights = sections.Weights;
        var sum = Lanes.Zero;
        for (var i = 0; i < values.Length; i++)
        {
            sum += Simd.Where(Vector.LessThanOrEqual(values[i], limit), weights[i]);
        }

        return sum;
    }
}
