namespace Epsf.Joint.Views;

/// <summary>Medians over views, frames and the like.</summary>
internal static class Medians
{
    /// <summary>The median of a value over at least one item.</summary>
    public static double Median<T>(this IEnumerable<T> items, Func<T, double> valueOf) =>
        Sorting.PartitionToMedian(items.Select(valueOf).ToArray());
}
