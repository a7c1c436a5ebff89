namespace Epsf.Interpolation;

/// <summary>A radial basis function that is summed over every gridpoint at each call: exact, but slow.</summary>
internal sealed class DirectRbf(Grid weights, RadialFunction function, BicubicSpline polynomial) : ISurface
{
    public Shape Shape => weights.Shape;

    public double ValueAt(Point at, out Point slope)
    {
        var value = polynomial.ValueAt(at, out slope);
        for (var y = 0; y < Shape.Y; y++)
        {
            for (var x = 0; x < Shape.X; x++)
            {
                value += weights[y, x] * function.At(at - new Point(x, y), out var termSlope);
                slope += weights[y, x] * termSlope;
            }
        }

        return value;
    }
}
