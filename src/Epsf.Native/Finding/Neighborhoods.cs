namespace Epsf.Finding;

/// <summary>Finds the places near any other, in a time that does not grow with their number.</summary>
/// <remarks>
/// The places are sorted into square cells. The table of cells wraps around at its edges, so its size depends on
/// the number of places, and not on how far apart they are.
/// </remarks>
internal sealed class Neighborhoods
{
    private const int NoEntry = -1;

    private readonly Point[] places;
    private readonly double cellSide;
    private readonly int cellsPerAxis;

    // The places of a cell form a chain, from the latest back to the first.
    private readonly int[] latestInCell;
    private readonly int[] previousInCell;

    /// <param name="places">The places, which must be finite.</param>
    /// <param name="cellSide">About the radius of a typical search.</param>
    public Neighborhoods(Point[] places, double cellSide)
    {
        this.places = places;
        this.cellSide = cellSide;
        cellsPerAxis = (int)BitOperations.RoundUpToPowerOf2((uint)Math.Sqrt(places.Length) + 1);
        latestInCell = new int[cellsPerAxis * cellsPerAxis];
        Array.Fill(latestInCell, NoEntry);
        previousInCell = new int[places.Length];
        for (var i = 0; i < places.Length; i++)
        {
            var cell = IndexOf(CellOf(places[i].Y), CellOf(places[i].X));
            previousInCell[i] = latestInCell[cell];
            latestInCell[cell] = i;
        }
    }

    /// <summary>Fills a list with the indices of the places within a radius of a centre.</summary>
    public List<int> Within(Point center, double radius, List<int> found)
    {
        found.Clear();
        var top = CellOf(center.Y - radius);
        var left = CellOf(center.X - radius);

        // A search that is wider than the table must not meet a cell twice.
        var rows = Math.Min(CellOf(center.Y + radius) - top + 1, cellsPerAxis);
        var columns = Math.Min(CellOf(center.X + radius) - left + 1, cellsPerAxis);
        for (var row = top; row < top + rows; row++)
        {
            for (var column = left; column < left + columns; column++)
            {
                for (var i = latestInCell[IndexOf(row, column)]; i != NoEntry; i = previousInCell[i])
                {
                    var offset = places[i] - center;
                    if (offset.Dot(offset) <= radius * radius)
                    {
                        found.Add(i);
                    }
                }
            }
        }

        return found;
    }

    private int CellOf(double coordinate) => (int)Math.Floor(coordinate / cellSide);

    private int IndexOf(int row, int column) =>
        (row & (cellsPerAxis - 1)) * cellsPerAxis + (column & (cellsPerAxis - 1));
}
