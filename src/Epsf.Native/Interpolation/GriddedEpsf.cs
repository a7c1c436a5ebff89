namespace Epsf.Interpolation;

/// <summary>
/// ePSFs at a rectangular grid of places on the detector. Between those places they are interpolated bilinearly.
/// Beyond the outermost ones the ePSF does not change.
/// </summary>
public sealed class GriddedEpsf : EpsfField
{
    private readonly EpsfModel[] models;
    private readonly double[] columns;
    private readonly double[] rows;

    /// <summary>Makes the field.</summary>
    /// <param name="models">The ePSFs, row by row.</param>
    /// <param name="columns">The x of each column of the grid, in rising order.</param>
    /// <param name="rows">The y of each row, in rising order.</param>
    public GriddedEpsf(IReadOnlyList<EpsfModel> models, IReadOnlyList<double> columns, IReadOnlyList<double> rows)
    {
        this.models = [.. models];
        this.columns = [.. columns];
        this.rows = [.. rows];
        var fillsGrid = models.Count > 0 && models.Count == (long)columns.Count * rows.Count;
        if (!fillsGrid || !Rises(this.columns) || !Rises(this.rows))
        {
            throw BadInput.Error(
                $"{models.Count} ePSFs do not fill a grid of {rows.Count} rows and {columns.Count} columns, "
                + "each at a higher position than the last.");
        }

        Reach = new(models.Max(model => model.Reach.X), models.Max(model => model.Reach.Y));

        static bool Rises(double[] nodes) => nodes.Zip(nodes.Skip(1)).All(pair => pair.First < pair.Second);
    }

    internal override Point Reach { get; }

    internal override IStarShape At(Point place, double flux = double.NaN)
    {
        var (left, right, across) = Between(columns, place.X);
        var (below, above, up) = Between(rows, place.Y);
        return new ShapeMix(
            ((1 - across) * (1 - up), models[below * columns.Length + left]),
            (across * (1 - up), models[below * columns.Length + right]),
            ((1 - across) * up, models[above * columns.Length + left]),
            (across * up, models[above * columns.Length + right]));
    }

    /// <summary>The nodes on each side of a coordinate, and how far it is from the first to the second.</summary>
    private static (int Before, int After, double Fraction) Between(double[] nodes, double at)
    {
        var after = Array.FindIndex(nodes, node => node > at);
        return after switch
        {
            < 0 => (nodes.Length - 1, nodes.Length - 1, 0),
            0 => (0, 0, 0),
            _ => (after - 1, after, (at - nodes[after - 1]) / (nodes[after] - nodes[after - 1])),
        };
    }
}
