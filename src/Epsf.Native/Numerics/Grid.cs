namespace Epsf.Numerics;

/// <summary>A two-dimensional array of values, stored by rows and indexed [y, x].</summary>
public sealed class Grid
{
    private readonly double[] values;

    /// <summary>Makes a grid of zeros.</summary>
    public Grid(Shape shape)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(shape.Shorter, nameof(shape));
        Shape = shape;
        var length = BadInput.CheckedLength((long)shape.Y * shape.X, "A grid", "Use a smaller shape or oversampling.");
        values = new double[length];
    }

    /// <summary>Makes a grid from a copy of its values, given by rows.</summary>
    public Grid(Shape shape, ReadOnlySpan<double> values)
        : this(shape)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(values.Length, shape.Area, nameof(values));
        values.CopyTo(this.values);
    }

    internal Grid(int rows, int columns)
        : this(new Shape(rows, columns))
    {
    }

    /// <summary>The numbers of rows and columns.</summary>
    public Shape Shape { get; }

    /// <summary>The grid's own storage, by rows.</summary>
    public Span<double> Values => values;

    internal Memory<double> Memory => values;

    internal int Rows => Shape.Y;

    internal int Columns => Shape.X;

    /// <summary>The middle of the grid, which lies between two gridpoints if a size is even.</summary>
    internal Point Center => new((Columns - 1) / 2.0, (Rows - 1) / 2.0);

    /// <summary>The value in row <paramref name="y"/> and column <paramref name="x"/>.</summary>
    public ref double this[int y, int x] => ref values[y * Columns + x];

    /// <summary>The matrix product.</summary>
    public static Grid operator *(Grid a, Grid b)
    {
        var result = new Grid(a.Rows, b.Columns);
        MatrixProduct.Multiply(a, b, result);
        return result;
    }

    /// <summary>Makes a grid from a function of (y, x).</summary>
    internal static Grid Tabulate(Shape shape, Func<int, int, double> valueAt)
    {
        var grid = new Grid(shape);
        for (var y = 0; y < shape.Y; y++)
        {
            for (var x = 0; x < shape.X; x++)
            {
                grid[y, x] = valueAt(y, x);
            }
        }

        return grid;
    }

    internal Span<double> Row(int y) => values.AsSpan(y * Columns, Columns);

    internal Grid Clone() => new(Shape, values);

    internal void CopyFrom(Grid source) => source.Values.CopyTo(values);

    /// <summary>Fills this grid with the part of a larger one that starts at a given corner.</summary>
    internal void CutFrom(Grid source, int top, int left)
    {
        for (var y = 0; y < Rows; y++)
        {
            source.Row(top + y).Slice(left, Columns).CopyTo(Row(y));
        }
    }

    internal void TransposeFrom(Grid source)
    {
        for (var y = 0; y < Rows; y++)
        {
            var row = Row(y);
            for (var x = 0; x < row.Length; x++)
            {
                row[x] = source.values[x * Rows + y];
            }
        }
    }

    internal Grid Transposed()
    {
        var result = new Grid(Columns, Rows);
        result.TransposeFrom(this);
        return result;
    }

    /// <summary>The first gridpoint with the largest value.</summary>
    internal (int Y, int X) Peak()
    {
        var best = 0;
        for (var i = 1; i < values.Length; i++)
        {
            if (values[i] > values[best])
            {
                best = i;
            }
        }

        return Math.DivRem(best, Columns);
    }
}
