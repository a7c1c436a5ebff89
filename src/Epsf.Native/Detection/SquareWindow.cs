namespace Epsf.Detection;

/// <summary>The lowest or highest value in a square about each pixel, as far as that is on the plane.</summary>
/// <remarks>It gives one row at a time, so that the rows which it reads are still in the cache.</remarks>
internal sealed class SquareWindow<T>(Plane<T> plane, int radius)
    where T : unmanaged
{
    private readonly T[] padded = new T[plane.Shape.X + 2 * radius];

    private delegate void Choice(Span<T> row, ReadOnlySpan<T> other);

    public void Lowest(int y, Span<T> row) => Filter(y, row, Rows.KeepLower);

    public void Highest(int y, Span<T> row) => Filter(y, row, Rows.KeepHigher);

    private void Filter(int y, Span<T> row, Choice keep)
    {
        var columns = padded.AsSpan(radius, row.Length);
        var top = Math.Max(y - radius, 0);
        plane.Row(top).CopyTo(columns);
        for (var other = top + 1; other <= Math.Min(y + radius, plane.Shape.Y - 1); other++)
        {
            keep(columns, plane.Row(other));
        }

        padded.AsSpan(0, radius).Fill(columns[0]);
        padded.AsSpan(radius + row.Length).Fill(columns[^1]);

        // Each value stands for a run of pixels that starts at it. A pass doubles the runs' length.
        var side = 2 * radius + 1;
        for (var run = 1; run < side; run *= 2)
        {
            var step = Math.Min(run, side - run);
            keep(padded.AsSpan(0, padded.Length - step), padded.AsSpan(step));
        }

        padded.AsSpan(0, row.Length).CopyTo(row);
    }
}
