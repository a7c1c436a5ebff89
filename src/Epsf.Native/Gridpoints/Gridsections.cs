namespace Epsf.Gridpoints;

/// <summary>A star that samples every gridsection of a subgrid.</summary>
/// <param name="Index">Where its samples start in <see cref="ResidualSamples"/>.</param>
/// <param name="X">The samples' offset from their gridpoints along x, in grid steps.</param>
/// <param name="Y">The same along y.</param>
/// <param name="Weight">A factor in all its samples' weights.</param>
internal readonly record struct Member(int Index, double X, double Y, double Weight);

/// <summary>
/// The samples in several gridsections of one subgrid. A gridsection is the small square around a gridpoint.
/// </summary>
/// <remarks>
/// Each lane of a vector is one gridsection, and each vector in a list is one star. A missing sample is +∞ with no
/// weight, so that sorting puts it last. One instance serves one thread.
/// </remarks>
internal sealed class Gridsections(int stars)
{
    private readonly Lanes[] values = new Lanes[stars];
    private readonly Lanes[] weights = new Lanes[stars];
    private readonly Lanes[] sorted = new Lanes[stars];

    /// <summary>Space for every star. The first <see cref="Count"/> are the members.</summary>
    public Member[] MemberBuffer { get; } = new Member[stars];

    public int Count { get; set; }

    public ReadOnlySpan<Member> Members => MemberBuffer.AsSpan(0, Count);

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

    /// <summary>Sets the weight of every sample outside a range to zero.</summary>
    public void Keep(in SortedRange range)
    {
        for (var i = 0; i < Count; i++)
        {
            weights[i] = Simd.Where(range.Holds(values[i]), weights[i]);
        }
    }
}
