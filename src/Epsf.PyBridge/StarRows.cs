using Epsf.Fitting;

namespace Epsf.PyBridge;

/// <summary>
/// Stars as the table that epsf_net._bridge reads and writes. A row is the cutout's shape, the flux, the centre,
/// the exclusion, the fit's status, the origin, the frame, the linked star or -1, and the five points of a SkyLink.
/// </summary>
internal static class StarRows
{
    private const int Columns = 21;

    public static Star[] Read(Grid rows, ReadOnlyMemory<double> pixels, ReadOnlyMemory<double> weights)
    {
        var stars = new Star[rows.Shape.Y];
        for (int i = 0, start = 0; i < stars.Length; start += stars[i++].Cutout.Pixels.Length)
        {
            var (row, shape) = (i, new Shape((int)rows[i, 0], (int)rows[i, 1]));
            stars[i] = new(new(shape, pixels.Slice(start, shape.Area), weights.Slice(start, shape.Area)), rows[i, 2], At(3))
            {
                IsExcluded = rows[i, 5] != 0,
                Origin = At(7),
                Frame = (int)rows[i, 9],
                Link = rows[i, 10] < 0 ? null : new((int)rows[i, 10], At(11), At(13), At(15), At(17), At(19)),
            };

            Point At(int column) => new(rows[row, column], rows[row, column + 1]);
        }

        return stars;
    }

    public static StarFit Fit(Grid rows, int i) => new() { Flux = rows[i, 2], Center = new(rows[i, 3], rows[i, 4]), IsExcluded = rows[i, 5] != 0, Status = (FitStatus)rows[i, 6] };

    public static (Grid Rows, Grid Pixels, Grid Weights) Write(IReadOnlyList<Star> stars)
    {
        if (stars.Count == 0)
        {
            throw new ArgumentException("There are no stars.");
        }

        var (length, owners) = (stars.Sum(star => star.Cutout.Pixels.Length), Comparing.Entry.Owners(stars));
        Grid rows = new(stars.Count, Columns), pixels = new(1, length), weights = new(1, length);
        for (int i = 0, start = 0; i < stars.Count; start += stars[i++].Cutout.Pixels.Length)
        {
            var (star, link) = (stars[i], stars[i].Link);
            Point[] sky = link is null ? [] : [link.Center, link.Left, link.Right, link.Down, link.Up];
            double[] row =
            [
                star.Cutout.Shape.Y, star.Cutout.Shape.X, star.Flux, star.Center.X, star.Center.Y, star.IsExcluded ? 1 : 0, 0,
                star.Origin.X, star.Origin.Y, star.Frame, link is null ? -1 : owners[i], .. sky.SelectMany(point => (double[])[point.X, point.Y]),
            ];
            row.CopyTo(rows.Row(i));
            star.Cutout.Pixels.CopyTo(pixels.Values[start..]);
            star.Cutout.Weights.CopyTo(weights.Values[start..]);
        }

        return (rows, pixels, weights);
    }
}
