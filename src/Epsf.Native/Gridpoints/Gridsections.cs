namespace Epsf.Gridpoints;

/// <summary>A star that samples every gridsection of a lattice.</summary>
/// <param name="Index">Where its samples start.</param>
/// <param name="X">The samples' offset from their gridpoints along x, in grid steps.</param>
/// <param name="Y">The same along y.</param>
/// <param name="Weight">A factor in all its samples' weights.</param>
internal readonly record struct Member(int Index, double X, double Y, double Weight);

/// <summary>
/// The samples of several gridsections of one lattice: a gridsection in each lane, and a star in each
/// row. A missing sample is +∞ with no weight. One instance serves one thread.
/// </summary>
internal sealed class Gridsections(int stars)
{
    private readonly Lanes[] values = new Lanes[stars], weights = new Lanes[stars], sorted = new Lanes[stars];

    /// <summary>Space for every star. The first <see cref="Count"/> are the members.</summary>
    public Member[] Room { get; } = new Member[stars];

    public int Count { get; set; }

    public ReadOnlySpan<Member> Members => Room.AsSpan(0, Count);

    public Span<Lanes> Values => values.AsSpan(0, Count);

    public Span<Lanes> Weights => weights.AsSpan(0, Count);

    /// <summary>Space for one sorted column of numbers in each lane.</summary>
    public Span<Lanes> Sorted => sorted.AsSpan(0, Count);

    /// <summary>Sorts the values, and returns the range of them that survives a clip.</summary>
    public SortedRange Sort(SigmaClip? clip)
    {
        Values.CopyTo(Sorted);
        Sorting.SortLanes(Sorted);
        return clip is null ? SortedRange.Finite(Sorted) : clip.Apply(Sorted);
    }

    /// <summary>Takes the weight from every sample outside a range.</summary>
    public void Keep(in SortedRange range)
    {
        for (var i = 0; i < Count; i++)
        {
            weights[i] = Simd.Where(range.Holds(values[i]), weights[i]);
        }
    }
}
