namespace Epsf.Finding;

/// <summary>Finds the places near any other, in a time that does not grow with their number.</summary>
internal sealed class Neighborhoods
{
    private const int NoEntry = -1;

    private readonly IReadOnlyList<Point> places;
    private readonly double cellSide;

    // The places of a cell form a chain, from the latest back to the first.
    private readonly Dictionary<(int Row, int Column), int> latestInCell = [];
    private readonly int[] previousInCell;

    /// <param name="places">The places, which must be finite.</param>
    /// <param name="cellSide">About the radius of a typical search.</param>
    public Neighborhoods(IReadOnlyList<Point> places, double cellSide)
    {
        this.places = places;
        this.cellSide = cellSide;
        previousInCell = new int[places.Count];
        for (var i = 0; i < places.Count; i++)
        {
            var cell = (CellOf(places[i].Y), CellOf(places[i].X));
            previousInCell[i] = latestInCell.GetValueOrDefault(cell, NoEntry);
            latestInCell[cell] = i;
        }
    }

    /// <summary>Fills a list with the indices of the places within a radius of a centre.</summary>
    public List<int> Within(Point center, double radius, List<int> found)
    {
        found.Clear();
        for (var row = CellOf(center.Y - radius); row <= CellOf(center.Y + radius); row++)
        {
            for (var column = CellOf(center.X - radius); column <= CellOf(center.X + radius); column++)
            {
                var i = latestInCell.GetValueOrDefault((row, column), NoEntry);
                for (; i != NoEntry; i = previousInCell[i])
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
}
