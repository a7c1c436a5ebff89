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

    // An offset that was worked out from an edge gridpoint can miss it by round-off.
    internal const double Slack = 1e-11;

    private readonly ISurface surface;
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

    /// <summary>A model from a surface with <c>Refinement</c> steps for each of the ePSF's grid.</summary>
    internal EpsfModel((ISurface Surface, int Refinement) fine, Shape oversampling, Point origin)
    {
        CheckOversampling(oversampling);
        surface = fine.Surface;
        step = new Shape(oversampling.Y * fine.Refinement, oversampling.X * fine.Refinement);
        this.origin = fine.Refinement * origin;
        Reach = new Point(Math.Max(this.origin.X, surface.Shape.X - 1 - this.origin.X), Math.Max(this.origin.Y, surface.Shape.Y - 1 - this.origin.Y)).InPixels(step);
        sampler = surface is not BicubicSpline spline ? null : new(() =>
        {
            var result = new PixelSampler(spline.Shape, step, this.origin);
            result.Load(spline);
            return result;
        });
    }

    /// <summary>The vector path, which only a cubic spline on a regular grid has.</summary>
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
                $"An ePSF needs {BicubicSpline.MinSize} to {MaxGridSize} gridpoints along each axis, but this one has {shape}. "
                + "Change the oversampling or the size of the cutouts.");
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

    void IStarShape.Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY) => Sample(corner, box, values, slopesX, slopesY);

    /// <inheritdoc cref="IStarShape.Sample"/>
    internal void Sample(Point corner, Shape box, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        if (Sampler is { } vectors)
        {
            vectors.Sample(corner, box, values, slopesX, slopesY);
            return;
        }

        if (surface is TensorSpline spline)
        {
            spline.Sample(new Point(corner.X * step.X, corner.Y * step.Y) + origin, step, box, values, slopesX, slopesY);
            return;
        }

        for (var y = 0; y < box.Y; y++)
        {
            for (int x = 0, at = y * PixelSampler.StrideFor(box.X); x < box.X; x++, at++)
            {
                values[at] = ValueAt(corner + new Point(x, y), out var slope);
                (slopesX[at], slopesY[at]) = slope;
            }
        }
    }

    private static Grid Checked(Grid values, Shape oversampling)
    {
        CheckGrid(values.Shape, oversampling);
        return double.IsFinite(Simd.MaxMagnitude(values.Values)) ? values : throw BadInput.Error("The ePSF has values that are NaN or infinite.");
    }

    private bool OnGrid(Point offset, out Point at)
    {
        at = new(offset.X * step.X + origin.X, offset.Y * step.Y + origin.Y);
        return !(at.X < -Slack || at.X > surface.Shape.X - 1 + Slack || at.Y < -Slack || at.Y > surface.Shape.Y - 1 + Slack);
    }
}
