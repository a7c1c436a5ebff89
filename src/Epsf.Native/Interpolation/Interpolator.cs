namespace Epsf.Interpolation;

/// <summary>How an ePSF is evaluated between its gridpoints.</summary>
public enum Interpolator
{
    /// <summary>The bicubic spline of photutils' ImagePSF.</summary>
    BicubicSpline,

    /// <summary>The cubic radial basis function that Godden and Blundell recommend.</summary>
    CubicRbf,
}
