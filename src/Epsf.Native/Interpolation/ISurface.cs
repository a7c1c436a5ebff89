namespace Epsf.Interpolation;

/// <summary>A function over a grid, with coordinates in grid steps. Any number of threads may use it.</summary>
internal interface ISurface
{
    Shape Shape { get; }

    double ValueAt(Point at) => ValueAt(at, out _);

    double ValueAt(Point at, out Point slope);
}
