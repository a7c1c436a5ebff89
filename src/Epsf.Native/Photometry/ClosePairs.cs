using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>Two stars, by their indices. A is the earlier.</summary>
internal readonly record struct StarPair(int A, int B);

/// <summary>
/// Finds the pairs of stars whose boxes overlap, or in which one star's light reaches the other's box.
/// The image is divided into cells so large that only stars in the same or adjacent cells can be such a pair.
/// </summary>
internal sealed class ClosePairs
{
    private const int NoStar = -1;

    private readonly Target[] targets;
    private readonly PixelBox[] boxes;
    private readonly Point reach;
    private readonly int cellSide;

    // The stars of a cell form a chain, from the latest that was added back to the first.
    private readonly int[,] latestInCell;
    private readonly int[] previousInCell;
    private readonly List<StarPair> pairs = [];

    private ClosePairs(Target[] targets, PixelBox[] boxes, Point reach)
    {
        this.targets = targets;
        this.boxes = boxes;
        this.reach = reach;

        var extent = new Shape(1, 1);
        var widestBox = 1;
        foreach (var box in boxes)
        {
            extent = new Shape(Math.Max(extent.Y, box.Bottom), Math.Max(extent.X, box.Right));
            widestBox = Math.Max(widestBox, box.Shape.Longer);
        }

        // In a sparse field the cells are made larger, so that there are about as many as there are stars.
        var largestSeparation = Math.Max(Math.Max(reach.X, reach.Y), widestBox) + 2 * widestBox;
        var meanSeparation = Math.Sqrt((double)extent.Area / Math.Max(boxes.Length, 1));
        cellSide = (int)Math.Max(largestSeparation, meanSeparation);

        // An empty cell is added on each side, so that every star's cell has eight neighbours.
        latestInCell = new int[extent.Y / cellSide + 3, extent.X / cellSide + 3];
        for (var row = 0; row < latestInCell.GetLength(0); row++)
        {
            for (var column = 0; column < latestInCell.GetLength(1); column++)
            {
                latestInCell[row, column] = NoStar;
            }
        }

        previousInCell = new int[boxes.Length];
    }

    /// <summary>Lists each close pair once. A star whose box is empty is in none.</summary>
    /// <param name="targets">The stars.</param>
    /// <param name="boxes">The pixels fitted for each.</param>
    /// <param name="reach">How far a star's light goes along each axis.</param>
    public static List<StarPair> Find(Target[] targets, PixelBox[] boxes, Point reach)
    {
        var search = new ClosePairs(targets, boxes, reach);
        for (var star = 0; star < boxes.Length; star++)
        {
            if (!boxes[star].IsEmpty)
            {
                search.Add(star);
            }
        }

        return search.pairs;
    }

    public static bool Overlap(PixelBox a, PixelBox b) => !a.Within(b).IsEmpty;

    /// <summary>Pairs a star with the earlier ones around it, and then puts it in its cell.</summary>
    private void Add(int star)
    {
        var row = boxes[star].Top / cellSide + 1;
        var column = boxes[star].Left / cellSide + 1;
        for (var y = row - 1; y <= row + 1; y++)
        {
            for (var x = column - 1; x <= column + 1; x++)
            {
                for (var other = latestInCell[y, x]; other != NoStar; other = previousInCell[other])
                {
                    if (LightReaches(star, other) || LightReaches(other, star) || Overlap(boxes[star], boxes[other]))
                    {
                        pairs.Add(new StarPair(other, star));
                    }
                }
            }
        }

        previousInCell[star] = latestInCell[row, column];
        latestInCell[row, column] = star;
    }

    private bool LightReaches(int from, int to) => Overlap(PixelBox.Covering(targets[from].Position, reach), boxes[to]);
}
