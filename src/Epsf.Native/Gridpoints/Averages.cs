namespace Epsf.Gridpoints;

/// <summary>Means and medians of gridsections. Each is NaN for an empty one, and comes with its variance.</summary>
internal static class Averages
{
    // The variance of a median of Gaussian samples, over that of their mean.
    private const double MedianInefficiency = Math.PI / 2;

    // In grid steps. It keeps a sample that sits on the gridpoint from taking all the weight.
    private const double Softening = 0.1;

    /// <summary>The weighted mean, with weights that also fall as 1 / distance if that is asked for.</summary>
    public static (Lanes Value, Lanes Variance) Mean(Gridsections sections, bool byDistance)
    {
        var members = sections.Members;
        Span<Lanes> values = sections.Values, weights = sections.Weights;
        Lanes sum = default, total = default, spread = default;
        for (var i = 0; i < members.Length; i++)
        {
            var nearness = byDistance ? 1 / (Softening + new Point(members[i].X, members[i].Y).Length) : 1;
            var weight = nearness * weights[i];
            sum += Simd.Where(Vector.GreaterThan(weight, Lanes.Zero), weight * values[i]);
            (total, spread) = (total + weight, spread + nearness * weight);
        }

        return (sum / total, spread / (total * total));
    }

    /// <summary>The clipped median of samples that all have one weight.</summary>
    public static (Lanes Value, Lanes Variance) Median(Gridsections sections, SigmaClip? clip)
    {
        var found = sections.Count >= BandMedian.LeastRows ? BandMedian.Find(sections.Values, clip, sections.Sorted) : null;
        var range = found is null ? sections.Sort(clip) : default;
        var (median, count) = found ?? (range.Median(sections.Sorted), range.Count);
        return (median, new Lanes(MedianInefficiency) / Vector.ConvertToDouble(count));
    }

    /// <summary>The value with half the weight on either side. The samples must have been sorted.</summary>
    public static (Lanes Value, Lanes Variance) WeightedMedian(Gridsections sections, in SortedRange range)
    {
        // Where the weight splits evenly between two samples, these margins find one each.
        const double Margin = 1e-9;
        var total = WeightUpTo(sections, new(double.MaxValue));
        var median = 0.5 * (FirstToReach((0.5 - Margin) * total, sections, range) + FirstToReach((0.5 + Margin) * total, sections, range));
        return (Vector.ConditionalSelect(Vector.GreaterThan(total, Lanes.Zero), median, new(double.NaN)), new Lanes(MedianInefficiency) / total);
    }

    private static Lanes FirstToReach(Lanes weight, Gridsections sections, in SortedRange range)
    {
        Vector<long> low = range.First, high = range.First + range.Count - Vector<long>.One;
        while (Vector.LessThanAny(low, high))
        {
            var middle = (low + high) >>> 1;
            var isOpen = Vector.LessThan(low, high);
            var isShort = Vector.LessThan(WeightUpTo(sections, SortedRange.Pick(sections.Sorted, middle)), weight);
            low = Vector.ConditionalSelect(isOpen & isShort, middle + Vector<long>.One, low);
            high = Vector.ConditionalSelect(Vector.AndNot(isOpen, isShort), middle, high);
        }

        return SortedRange.Pick(sections.Sorted, low);
    }

    private static Lanes WeightUpTo(Gridsections sections, Lanes limit)
    {
        Span<Lanes> values = sections.Values, weights = sections.Weights;
        var sum = Lanes.Zero;
        for (var i = 0; i < values.Length; i++)
        {
            sum += Simd.Where(Vector.LessThanOrEqual(values[i], limit), weights[i]);
        }

        return sum;
    }
}
