using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>
/// The sets of stars that are fitted together, and the other stars whose light reaches each set.
/// Stars whose boxes overlap are joined, the closest first, for as long as a set stays small.
/// </summary>
internal sealed class StarGroups
{
    // A fit's cost grows as the cube of its size. Larger crowds are solved by passes over their parts.
    public const int MostMembers = 12;

    private readonly int[] memberStarts, members, neighborStarts, neighbors;

    /// <param name="targets">The stars.</param>
    /// <param name="boxes">The pixels fitted for each. A star with none is a group of its own, and nobody's neighbour.</param>
    /// <param name="reach">How far a star's light goes, or null to keep all stars apart.</param>
    public StarGroups(Target[] targets, PixelBox[] boxes, Point? reach)
    {
        var pairs = reach is { } light ? ClosePairs(targets, boxes, light) : [];
        Of = Join(targets, pairs.FindAll(pair => !boxes[pair.A].Within(boxes[pair.B]).IsEmpty), out var count);
        (memberStarts, members) = Lists(count, [.. Of.Select((group, star) => (group, star))]);
        (neighborStarts, neighbors) = Lists(
            count, [.. pairs.Where(pair => Of[pair.A] != Of[pair.B]).SelectMany(pair => new[] { (Of[pair.A], pair.B), (Of[pair.B], pair.A) }).Distinct()]);
    }

    public int Count => memberStarts.Length - 1;

    /// <summary>Each star's group. They are numbered in order of first appearance.</summary>
    public int[] Of { get; }

    public ReadOnlySpan<int> Members(int group) => members.AsSpan(memberStarts[group]..memberStarts[group + 1]);

    public ReadOnlySpan<int> Neighbors(int group) => neighbors.AsSpan(neighborStarts[group]..neighborStarts[group + 1]);

    /// <summary>The pairs in which either star's light may reach the other's box, found through a coarse grid of cells.</summary>
    private static List<(int A, int B)> ClosePairs(Target[] targets, PixelBox[] boxes, Point reach)
    {
        var (extent, widest) = (new Shape(1, 1), 1);
        foreach (var box in boxes)
        {
            (extent, widest) = (new(Math.Max(extent.Y, box.Bottom), Math.Max(extent.X, box.Right)), Math.Max(widest, box.Shape.Longer));
        }

        var side = (int)Math.Max(Math.Max(Math.Max(reach.X, reach.Y), widest) + 2 * widest, Math.Sqrt((double)extent.Area / Math.Max(boxes.Length, 1)));
        var columns = extent.X / side + 3;
        var (last, before) = (new int[(extent.Y / side + 3) * columns], new int[boxes.Length]);
        Array.Fill(last, -1);
        List<(int, int)> pairs = [];
        for (var a = 0; a < boxes.Length; a++)
        {
            var cell = (boxes[a].Top / side + 1) * columns + boxes[a].Left / side + 1;
            for (var near = 0; near < 9 && !boxes[a].IsEmpty; near++)
            {
                for (var b = last[cell + (near / 3 - 1) * columns + near % 3 - 1]; b >= 0; b = before[b])
                {
                    if (Reaches(a, b) || Reaches(b, a) || !boxes[a].Within(boxes[b]).IsEmpty)
                    {
                        pairs.Add((b, a));
                    }
                }
            }

            (before[a], last[cell]) = (last[cell], boxes[a].IsEmpty ? last[cell] : a);
        }

        return pairs;

        bool Reaches(int from, int to) => !PixelBox.Covering(targets[from].Position, reach).Within(boxes[to]).IsEmpty;
    }

    /// <summary>Kruskal's algorithm, with a limit on the size of a set.</summary>
    private static int[] Join(Target[] targets, List<(int A, int B)> links, out int count)
    {
        int[] parents = [.. Enumerable.Range(0, targets.Length)], sizes = [.. Enumerable.Repeat(1, targets.Length)], groups = new int[targets.Length];
        foreach (var (a, b) in links.OrderBy(link => (targets[link.A].Position - targets[link.B].Position).Length))
        {
            var (first, second) = (Math.Min(Root(a), Root(b)), Math.Max(Root(a), Root(b)));
            if (first != second && sizes[first] + sizes[second] <= MostMembers)
            {
                (parents[second], sizes[first]) = (first, sizes[first] + sizes[second]);
            }
        }

        count = 0;
        for (var star = 0; star < groups.Length; star++)
        {
            groups[star] = parents[star] == star ? count++ : groups[Root(star)];
        }

        return groups;

        int Root(int star) => parents[star] == star ? star : Root(parents[star]);
    }

    /// <summary>A list for each group, end to end.</summary>
    private static (int[] Starts, int[] Items) Lists(int count, (int Group, int Item)[] entries)
    {
        int[] starts = new int[count + 1], items = new int[entries.Length];
        foreach (var (group, _) in entries)
        {
            starts[group]++;
        }

        for (var group = 0; group < count; group++)
        {
            starts[group + 1] += starts[group];
        }

        for (var i = entries.Length - 1; i >= 0; i--)
        {
            items[--starts[entries[i].Group]] = entries[i].Item;
        }

        return (starts, items);
    }
}
