namespace Epsf.Numerics;

/// <summary>A count along each axis, in array order: an array's shape, a box or an oversampling.</summary>
/// <param name="Y">The count along y: the rows of an array.</param>
/// <param name="X">The count along x: the columns of an array.</param>
public readonly record struct Shape(int Y, int X)
{
    internal int Area => checked(Y * X);

    internal int Shorter => Math.Min(Y, X);

    internal int Longer => Math.Max(Y, X);

    internal bool IsOdd => Y % 2 == 1 && X % 2 == 1;

    /// <summary>The gridpoints that span this many pixels, made odd so that one is central.</summary>
    internal Shape Oversampled(Shape oversampling) =>
        new(OddGridpoints(Y, oversampling.Y), OddGridpoints(X, oversampling.X));

    /// <inheritdoc/>
    public override string ToString() => $"({Y}, {X})";

    private static int OddGridpoints(int pixels, int oversampling)
    {
        var gridpoints = BadInput.CheckedLength(
            (long)pixels * oversampling, "One axis of an oversampled box", "Use a smaller box or oversampling.");

        // Setting the lowest bit rounds an even number up to the next odd one.
        return gridpoints | 1;
    }
}
