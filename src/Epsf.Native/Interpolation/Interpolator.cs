namespace Epsf.Interpolation;

/// <summary>How an ePSF is evaluated between its gridpoints.</summary>
public abstract record Interpolator
{
    private protected Interpolator()
    {
    }

    /// <summary>The bicubic spline of photutils' ImagePSF.</summary>
    public static Interpolator BicubicSpline { get; } = new SplineInterpolator(3);

    /// <summary>The cubic radial basis function that Godden and Blundell recommend.</summary>
    public static Interpolator CubicRbf { get; } = new RbfInterpolator(RbfKernel.Cubic);

    /// <summary>The surface through some values, and its number of steps for each of theirs.</summary>
    internal abstract (ISurface Surface, int Refinement) Through(Grid values, Action poll);
}
