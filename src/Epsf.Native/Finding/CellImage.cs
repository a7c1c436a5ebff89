using Epsf.Fitting;

namespace Epsf.Finding;

/// <summary>A smooth image: one value for each cell of a mesh, with straight lines between their middles.</summary>
internal sealed class CellImage
{
    private readonly Shape image;

    /// <param name="image">The image's shape.</param>
    /// <param name="side">About the side of a cell, in pixels. A whole number of cells fills the image.</param>
    public CellImage(Shape image, double side)
    {
        this.image = image;
        Cells = new Grid(CountAlong(image.Y), CountAlong(image.X));

        int CountAlong(int pixels) => Math.Clamp((int)Math.Round(pixels / side), 1, pixels);
    }

    private CellImage(Shape image, Grid cells)
    {
        this.image = image;
        Cells = cells;
    }

    public Grid Cells { get; }

    /// <summary>An image of zeros with the same cells.</summary>
    public CellImage Blank() => new(image, new Grid(Cells.Shape));

    /// <summary>The index, by rows, of the cell nearest a place.</summary>
    public int CellOf(Point place)
    {
        var row = Math.Clamp((int)((place.Y + 0.5) * Cells.Rows / image.Y), 0, Cells.Rows - 1);
        var column = Math.Clamp((int)((place.X + 0.5) * Cells.Columns / image.X), 0, Cells.Columns - 1);
        return row * Cells.Columns + column;
    }

    /// <summary>The value of the cell nearest a place.</summary>
    public double At(Point place) => Cells.Values[CellOf(place)];

    /// <summary>The pixels of one cell.</summary>
    public PixelBox BoxOf(int row, int column)
    {
        var top = (int)((long)row * image.Y / Cells.Rows);
        var left = (int)((long)column * image.X / Cells.Columns);
        var bottom = (int)((row + 1L) * image.Y / Cells.Rows);
        var right = (int)((column + 1L) * image.X / Cells.Columns);
        return new(top, left, new Shape(bottom - top, right - left));
    }

    /// <summary>Gives the image's rows of pixels. It serves one thread, until the cells change.</summary>
    /// <param name="owner">The image.</param>
    /// <param name="overshoot">How far a slope goes on beyond the middles of the outer cells, in cells.</param>
    public sealed class Reader(CellImage owner, double overshoot)
    {
        private readonly Bracket[] columns = [.. Enumerable.Range(0, owner.image.X)
            .Select(x => Bracket.Of(x, owner.image.X, owner.Cells.Columns, overshoot))];

        // The two rows of cells around the last row that was read, at every column of pixels.
        private readonly Grid widened = new(2, owner.image.X);
        private readonly int[] rowsWidened = [-1, -1];
        private readonly double[] result = new double[owner.image.X];

        /// <summary>It is valid until the next call. Rows are fastest in their order.</summary>
        public Span<double> Row(int y)
        {
            var (above, below, down) = Bracket.Of(y, owner.image.Y, owner.Cells.Rows, overshoot);
            Simd.Combine(result, 1 - down, Widened(above), down, Widened(below));
            return result;
        }

        private Span<double> Widened(int cellRow)
        {
            var row = widened.Row(cellRow % 2);
            if (rowsWidened[cellRow % 2] != cellRow)
            {
                rowsWidened[cellRow % 2] = cellRow;
                var cells = owner.Cells.Row(cellRow);
                for (var x = 0; x < row.Length; x++)
                {
                    var (left, right, across) = columns[x];
                    row[x] = cells[left] + across * (cells[right] - cells[left]);
                }
            }

            return row;
        }
    }

    /// <summary>The two cells around a pixel along one axis, and the share of the second.</summary>
    private readonly record struct Bracket(int First, int Second, double Share)
    {
        public static Bracket Of(int pixel, int pixels, int cells, double overshoot)
        {
            var at = (pixel + 0.5) * cells / pixels - 0.5;
            var first = Math.Clamp((int)at, 0, Math.Max(cells - 2, 0));
            return new(first, Math.Min(first + 1, cells - 1), Math.Clamp(at - first, -overshoot, 1 + overshoot));
        }
    }
}
