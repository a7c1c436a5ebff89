namespace Epsf.Interpolation;

/// <summary>
/// An ePSF as a function of (Δx, Δy), a pixel's centre minus the star's. It is zero off its grid.
/// Any number of threads may use one model.
/// </summary>
public sealed class EpsfModel : EpsfField, IStarShape
{
    /// <summary>The most gridpoints that an ePSF may have along an axis.</summary>
    public const int MaxGridSize = 2049;

    internal const int MaxOversampling = 512;

    // A point this many steps outside the grid still counts as on it, because the offset of an edge gridpoint
    // can have that much round-off.
    internal const double Slack = 1e-11;

    private readonly ISurface surface;

    // The steps of the surface's grid in one pixel, and the star's centre on that grid.
    private readonly Shape step;
    private readonly Point origin;
    private readonly Lazy<PixelSampler>? sampler;

    /// <summary>Interpolates a table of ePSF values.</summary>
    /// <param name="values">The values at the gridpoints.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="interpolator">How to evaluate between gridpoints; by default the bicubic spline.</param>
    /// <param name="origin">The star's centre on the grid; by default the middle.</param>
    public EpsfModel(Grid values, Shape oversampling, Interpolator? interpolator = null, Point? origin = null)
        : this(values, oversampling, interpolator ?? Interpolator.BicubicSpline, origin, () => { })
    {
    }

    internal EpsfModel(Grid values, Shape oversampling, Interpolator interpolator, Point? origin, Action poll)
        : this(interpolator.Through(Checked(values, oversampling), poll), oversampling, origin ?? values.Center)
    {
    }

    /// <summary>Wraps a surface whose grid is <c>Refinement</c> times finer than the ePSF's.</summary>
    internal EpsfModel((ISurface Surface, int Refinement) fine, Shape oversampling, Point origin)
    {
        CheckOversampling(oversampling);
        surface = fine.Surface;
        step = new Shape(oversampling.Y * fine.Refinement, oversampling.X * fine.Refinement);
        this.origin = fine.Refinement * origin;

        var reachX = Math.Max(this.origin.X, surface.Shape.X - 1 - this.origin.X);
        var reachY = Math.Max(this.origin.Y, surface.Shape.Y - 1 - this.origin.Y);
        Reach = new Point(reachX, reachY).InPixels(step);
        if (surface is BicubicSpline spline)
        {
            sampler = new(() => CreateSampler(spline));
        }
    }

    /// <summary>The quick way to evaluate a box of pixels. It is null unless the surface is a bicubic spline.</summary>
    internal PixelSampler? Sampler => sampler?.Value;

    internal override Point Reach { get; }

    /// <summary>The fraction of a star's flux in a pixel at some offset from it.</summary>
    public double ValueAt(Point offset) => OnGrid(offset, out var at) ? surface.ValueAt(at) : 0;

    /// <summary>The value at some offset, and its derivatives by Δx and Δy.</summary>
    public double ValueAt(Point offset, out Point slope)
    {
        slope = default;
        if (!OnGrid(offset, out var at))
        {
            return 0;
        }

        var value = surface.ValueAt(at, out var perStep);
        slope = new(perStep.X * step.X, perStep.Y * step.Y);
        return value;
    }

    internal static void CheckGrid(Shape shape, Shape oversampling)
    {
        CheckOversampling(oversampling);
        if (shape.Shorter < BicubicSpline.MinSize || shape.Longer > MaxGridSize)
        {
            throw BadInput.Error(
                $"An ePSF needs {BicubicSpline.MinSize} to {MaxGridSize} gridpoints along each axis, "
                + $"but this one has {shape}. Change the oversampling or the size of the cutouts.");
        }
    }

    internal static void CheckOversampling(Shape oversampling)
    {
        if (oversampling.Shorter < 1 || oversampling.Longer > MaxOversampling)
        {
            throw BadInput.Error($"The oversampling must be between 1 and {MaxOversampling}, not {oversampling}.");
        }
    }

    internal override IStarShape At(Point place, double flux = double.NaN) => this;

    void IStarShape.Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY) =>
        Sample(corner, box, values, slopesX, slopesY);

    Grid IStarShape.Tabulate(double[] alongY, double[] alongX)
    {
        if (surface is TensorSpline spline)
        {
            var rows = Array.ConvertAll(alongY, y => ToGrid(new Point(0, y)).Y);
            var columns = Array.ConvertAll(alongX, x => ToGrid(new Point(x, 0)).X);
            return spline.Tabulate(rows, columns);
        }

        return Grid.Tabulate(new(alongY.Length, alongX.Length), (y, x) => ValueAt(new Point(alongX[x], alongY[y])));
    }

    /// <inheritdoc cref="IStarShape.Sample"/>
    internal void Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        if (Sampler is { } bicubic)
        {
            bicubic.Sample(corner, box, values, slopesX, slopesY);
        }
        else if (surface is TensorSpline spline)
        {
            spline.Sample(ToGrid(corner), step, box, values, slopesX, slopesY);
        }
        else
        {
            SamplePointByPoint(corner, box, values, slopesX, slopesY);
        }
    }

    private void SamplePointByPoint(
        Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        var stride = PixelSampler.StrideFor(box.X);
        for (var y = 0; y < box.Y; y++)
        {
            for (var x = 0; x < box.X; x++)
            {
                var at = y * stride + x;
                values[at] = ValueAt(corner + new Point(x, y), out var slope);
                if (!slopesX.IsEmpty)
                {
                    slopesX[at] = slope.X;
                    slopesY[at] = slope.Y;
                }
            }
        }
    }

    private static Grid Checked(Grid values, Shape oversampling)
    {
        CheckGrid(values.Shape, oversampling);
        if (!double.IsFinite(Simd.MaxMagnitude(values.Values)))
        {
            throw BadInput.Error("The ePSF has values that are NaN or infinite.");
        }

        return values;
    }

    private PixelSampler CreateSampler(BicubicSpline spline)
    {
        var result = new PixelSampler(spline.Shape, step, origin);
        result.Load(spline);
        return result;
    }

    /// <summary>Converts an offset in pixels to a position on the surface's grid.</summary>
    private Point ToGrid(Point offset) => new(offset.X * step.X + origin.X, offset.Y * step.Y + origin.Y);

    /// <summary>Whether an offset is on the grid. NaN counts as on it, so that its value is NaN and not zero.</summary>
    private bool OnGrid(Point offset, out Point at)
    {
        at = ToGrid(offset);
        return !(IsOutside(at.X, surface.Shape.X) || IsOutside(at.Y, surface.Shape.Y));

        static bool IsOutside(double coordinate, int size) => coordinate < -Slack || coordinate > size - 1 + Slack;
    }
}
