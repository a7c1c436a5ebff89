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

    /// <summary>Makes the surface through some values.</summary>
    /// <returns>The surface, and how many steps of its own grid make one step of the values' grid.</returns>
    internal abstract (ISurface Surface, int Refinement) Through(Grid values, Action poll);
}
