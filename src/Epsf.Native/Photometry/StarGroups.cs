using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>
/// The groups of stars that are fitted together, and the other stars whose light reaches each group.
/// Stars whose boxes overlap are joined, the closest first, for as long as a group stays small.
/// </summary>
internal sealed class StarGroups
{
    /// <summary>A fit's cost grows as the cube of its size. A larger crowd is split, and solved in passes.</summary>
    public const int MostMembers = 12;

    private readonly StarLists members;
    private readonly StarLists neighbors;

    /// <param name="targets">The stars.</param>
    /// <param name="boxes">The pixels fitted for each. A star with none is alone, and is nobody's neighbour.</param>
    /// <param name="reach">How far a star's light goes, or null to keep all stars apart.</param>
    public StarGroups(Target[] targets, PixelBox[] boxes, Point? reach)
    {
        var pairs = reach is null ? [] : ClosePairs.Find(targets, boxes, reach.Value);
        var overlapping = pairs.FindAll(pair => ClosePairs.Overlap(boxes[pair.A], boxes[pair.B]));
        var parents = JoinClosestFirst(targets, overlapping);

        GroupOfStar = new int[targets.Length];
        for (var star = 0; star < targets.Length; star++)
        {
            var first = FirstMember(parents, star);
            if (first == star)
            {
                GroupOfStar[star] = Count;
                Count++;
            }
            else
            {
                GroupOfStar[star] = GroupOfStar[first];
            }
        }

        members = new StarLists(Count, [.. GroupOfStar.Select((group, star) => (group, star))]);
        neighbors = new StarLists(Count, [.. NeighborsIn(pairs).Distinct()]);
    }

    /// <summary>The number of groups.</summary>
    public int Count { get; }

    /// <summary>Each star's group. They are numbered in order of first appearance.</summary>
    public int[] GroupOfStar { get; }

    public ReadOnlySpan<int> Members(int group) => members.Of(group);

    /// <summary>The stars of other groups that are close to a member of this one.</summary>
    public ReadOnlySpan<int> Neighbors(int group) => neighbors.Of(group);

    /// <summary>
    /// Kruskal's algorithm, with a limit on the size of a group. It returns each star's parent, which is an earlier
    /// star of its group. The first member of a group is its own parent.
    /// </summary>
    private static int[] JoinClosestFirst(Target[] targets, List<StarPair> pairs)
    {
        int[] parents = [.. Enumerable.Range(0, targets.Length)];
        int[] sizes = [.. Enumerable.Repeat(1, targets.Length)];
        foreach (var pair in pairs.OrderBy(pair => (targets[pair.A].Position - targets[pair.B].Position).Length))
        {
            var a = FirstMember(parents, pair.A);
            var b = FirstMember(parents, pair.B);
            if (a != b && sizes[a] + sizes[b] <= MostMembers)
            {
                var earlier = Math.Min(a, b);
                var later = Math.Max(a, b);
                parents[later] = earlier;
                sizes[earlier] += sizes[later];
            }
        }

        return parents;
    }

    private static int FirstMember(int[] parents, int star)
    {
        while (parents[star] != star)
        {
            star = parents[star];
        }

        return star;
    }

    /// <summary>Where a close pair spans two groups, each star is a neighbour of the other's group.</summary>
    private IEnumerable<(int Group, int Star)> NeighborsIn(List<StarPair> pairs)
    {
        foreach (var (a, b) in pairs)
        {
            if (GroupOfStar[a] != GroupOfStar[b])
            {
                yield return (GroupOfStar[a], b);
                yield return (GroupOfStar[b], a);
            }
        }
    }

    /// <summary>A list of stars for each group, stored end to end in one array.</summary>
    private sealed class StarLists
    {
        // The list of group g runs from starts[g] up to starts[g + 1].
        private readonly int[] starts;
        private readonly int[] stars;

        public StarLists(int groups, (int Group, int Star)[] entries)
        {
            var lengths = new int[groups];
            foreach (var entry in entries)
            {
                lengths[entry.Group]++;
            }

            starts = new int[groups + 1];
            for (var group = 0; group < groups; group++)
            {
                starts[group + 1] = starts[group] + lengths[group];
            }

            stars = new int[entries.Length];
            int[] nextFree = [.. starts];
            foreach (var (group, star) in entries)
            {
                stars[nextFree[group]] = star;
                nextFree[group]++;
            }
        }

        public ReadOnlySpan<int> Of(int group) => stars.AsSpan(starts[group]..starts[group + 1]);
    }
}
