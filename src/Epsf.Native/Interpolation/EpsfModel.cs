namespace Epsf.Interpolation;

/// <summary>
/// An ePSF as a function of (Δx, Δy), a pixel's centre minus the star's. It is zero off its grid.
/// Any number of threads may use one model.
/// </summary>
public sealed class EpsfModel
{
    /// <summary>The most gridpoints that an ePSF may have along an axis.</summary>
    public const int MaxGridSize = 2049;

    internal const int MaxOversampling = 512;

    private const double RbfTolerance = 4e-6;

    private readonly Shape step;
    private readonly Point origin;
    private readonly Lazy<PixelSampler> sampler;

    /// <summary>Interpolates a table of ePSF values.</summary>
    /// <param name="values">The values at the gridpoints.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="interpolator">How to evaluate between gridpoints.</param>
    /// <param name="origin">The star's centre on the grid; by default the middle.</param>
    public EpsfModel(Grid values, Shape oversampling, Interpolator interpolator = Interpolator.BicubicSpline, Point? origin = null)
        : this(values, oversampling, interpolator, origin, () => { })
    {
    }

    internal EpsfModel(Grid values, Shape oversampling, Interpolator interpolator, Point? origin, Action poll)
        : this(Tabulate(values, oversampling, interpolator, poll), oversampling, origin ?? values.Center)
    {
    }

    /// <summary>A model from a table with <c>Refinement</c> points for each step of the ePSF's grid.</summary>
    internal EpsfModel((Grid Table, int Refinement) fine, Shape oversampling, Point origin)
    {
        Spline = BicubicSpline.Through(fine.Table);
        step = new Shape(oversampling.Y * fine.Refinement, oversampling.X * fine.Refinement);
        this.origin = fine.Refinement * origin;
        sampler = new(() =>
        {
            var result = new PixelSampler(Spline.Shape, step, this.origin);
            result.Load(Spline);
            return result;
        });
    }

    internal BicubicSpline Spline { get; }

    internal PixelSampler Sampler => sampler.Value;

    /// <summary>The fraction of a star's flux in a pixel at some offset from it.</summary>
    public double ValueAt(Point offset) => OnGrid(offset, out var at) ? Spline.ValueAt(at) : 0;

    /// <summary>The value at some offset, and its derivatives by Δx and Δy.</summary>
    public double ValueAt(Point offset, out Point slope)
    {
        slope = default;
        if (!OnGrid(offset, out var at))
        {
            return 0;
        }

        var value = Spline.ValueAt(at, out var perStep);
        slope = new(perStep.X * step.X, perStep.Y * step.Y);
        return value;
    }

    internal static void CheckGrid(Shape shape, Shape oversampling)
    {
        CheckOversampling(oversampling);
        if (shape.Shorter < BicubicSpline.MinSize || shape.Longer > MaxGridSize)
        {
            throw new ArgumentException(
                $"An ePSF needs {BicubicSpline.MinSize} to {MaxGridSize} gridpoints along each axis, but this one has {shape}. "
                + "Change the oversampling or the size of the cutouts.");
        }
    }

    internal static void CheckOversampling(Shape oversampling)
    {
        if (oversampling.Shorter < 1 || oversampling.Longer > MaxOversampling)
        {
            throw new ArgumentException($"The oversampling must be between 1 and {MaxOversampling}, not {oversampling}.");
        }
    }

    private static (Grid, int) Tabulate(Grid values, Shape oversampling, Interpolator interpolator, Action poll)
    {
        CheckGrid(values.Shape, oversampling);
        if (!double.IsFinite(Simd.MaxMagnitude(values.Values)))
        {
            throw new ArgumentException("The ePSF has values that are NaN or infinite.");
        }

        return interpolator switch
        {
            Interpolator.BicubicSpline => (values, 1),
            Interpolator.CubicRbf => new CubicRbf(values.Shape, poll).Tabulate(values, RbfTolerance),
            _ => throw new ArgumentOutOfRangeException(nameof(interpolator)),
        };
    }

    private bool OnGrid(Point offset, out Point at)
    {
        // An offset that was worked out from an edge gridpoint can miss it by round-off.
        const double Slack = 1e-11;
        at = new(offset.X * step.X + origin.X, offset.Y * step.Y + origin.Y);
        return !(at.X < -Slack || at.X > Spline.Shape.X - 1 + Slack || at.Y < -Slack || at.Y > Spline.Shape.Y - 1 + Slack);
    }
}
