using Epsf.Comparing;
using Epsf.Fitting;

namespace Epsf.PyBridge;

/// <summary>
/// Stars as the three arrays that epsf_net._bridge reads and writes: a table with a row for each view, the pixels of
/// all the cutouts end to end, and their weights in the same order.
/// </summary>
internal static class StarRows
{
    // The link of a view that has none.
    private const int Unlinked = -1;

    public static Star[] Read(Grid rows, ReadOnlyMemory<double> pixels, ReadOnlyMemory<double> weights)
    {
        var stars = new Star[rows.Shape.Y];
        var start = 0;
        for (var i = 0; i < stars.Length; i++)
        {
            var row = rows.Row(i);
            var shape = new Shape((int)row[Column.Height], (int)row[Column.Width]);
            var cutout = new Cutout(shape, pixels.Slice(start, shape.Area), weights.Slice(start, shape.Area));
            stars[i] = new Star(cutout, row[Column.Flux], ReadPoint(row, Column.Center))
            {
                IsExcluded = row[Column.IsExcluded] != 0,
                Origin = ReadPoint(row, Column.Origin),
                Frame = (int)row[Column.Frame],
                Link = row[Column.Link] < 0 ? null : ReadLink(row),
            };
            start += shape.Area;
        }

        return stars;
    }

    /// <summary>What one row says of its view's fit.</summary>
    public static StarFit ReadFit(ReadOnlySpan<double> row) => new()
    {
        Flux = row[Column.Flux],
        Center = ReadPoint(row, Column.Center),
        IsExcluded = row[Column.IsExcluded] != 0,
        Status = (FitStatus)row[Column.Status],
    };

    public static (Grid Rows, Grid Pixels, Grid Weights) Write(IReadOnlyList<Star> stars)
    {
        if (stars.Count == 0)
        {
            throw BadInput.Error("There are no stars.");
        }

        var owners = Entry.Owners(stars);
        var pixelCount = stars.Sum(star => star.Cutout.Pixels.Length);
        var rows = new Grid(stars.Count, Column.Count);
        var pixels = new Grid(1, pixelCount);
        var weights = new Grid(1, pixelCount);
        var start = 0;
        foreach (var (i, star) in stars.Index())
        {
            WriteRow(rows.Row(i), star, owners[i]);
            star.Cutout.Pixels.CopyTo(pixels.Values[start..]);
            star.Cutout.Weights.CopyTo(weights.Values[start..]);
            start += star.Cutout.Pixels.Length;
        }

        return (rows, pixels, weights);
    }

    private static SkyLink ReadLink(ReadOnlySpan<double> row) => new(
        (int)row[Column.Link],
        ReadPoint(row, Column.SkyCenter),
        ReadPoint(row, Column.SkyLeft),
        ReadPoint(row, Column.SkyRight),
        ReadPoint(row, Column.SkyDown),
        ReadPoint(row, Column.SkyUp));

    private static void WriteRow(Span<double> row, Star star, int owner)
    {
        row[Column.Height] = star.Cutout.Shape.Y;
        row[Column.Width] = star.Cutout.Shape.X;
        row[Column.Flux] = star.Cutout.UsableFlux(star.Flux);
        WritePoint(row, Column.Center, star.Center);
        row[Column.IsExcluded] = star.IsExcluded ? 1 : 0;
        row[Column.Status] = (int)FitStatus.Good;
        WritePoint(row, Column.Origin, star.Origin);
        row[Column.Frame] = star.Frame;
        row[Column.Link] = star.Link is null ? Unlinked : owner;
        if (star.Link is { } link)
        {
            WritePoint(row, Column.SkyCenter, link.Center);
            WritePoint(row, Column.SkyLeft, link.Left);
            WritePoint(row, Column.SkyRight, link.Right);
            WritePoint(row, Column.SkyDown, link.Down);
            WritePoint(row, Column.SkyUp, link.Up);
        }
    }

    private static Point ReadPoint(ReadOnlySpan<double> row, int column) => new(row[column], row[column + 1]);

    private static void WritePoint(Span<double> row, int column, Point point)
    {
        row[column] = point.X;
        row[column + 1] = point.Y;
    }

    /// <summary>The first column of each field. A point takes two columns, x and then y.</summary>
    private static class Column
    {
        public const int Height = 0;
        public const int Width = 1;
        public const int Flux = 2;
        public const int Center = 3;
        public const int IsExcluded = 5;
        public const int Status = 6;
        public const int Origin = 7;
        public const int Frame = 9;
        public const int Link = 10;
        public const int SkyCenter = 11;
        public const int SkyLeft = 13;
        public const int SkyRight = 15;
        public const int SkyDown = 17;
        public const int SkyUp = 19;
        public const int Count = 21;
    }
}
