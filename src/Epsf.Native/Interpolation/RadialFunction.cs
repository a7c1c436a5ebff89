using MathNet.Numerics;

namespace Epsf.Interpolation;

/// <summary>φ(ε r), and what the solvers need to know of it. Its argument is r², in grid steps.</summary>
internal readonly record struct RadialFunction(RbfKernel Kernel, double Epsilon)
{
    /// <summary>The least degree of polynomial with which the interpolant is unique.</summary>
    public int LeastDegree => IsPower ? 1 : Kernel == RbfKernel.Multiquadric ? 0 : -1;

    /// <summary>The factor by which ε scales a kernel that has no width of its own.</summary>
    public double Scale => IsPower ? Math.Pow(Epsilon, Kernel == RbfKernel.Cubic ? 3 : 2) : 1;

    private bool IsPower => Kernel is RbfKernel.ThinPlateSpline or RbfKernel.Cubic;

    public double At(double square)
    {
        var s = Epsilon * Epsilon * square;
        return Kernel switch
        {
            RbfKernel.Cubic => s * Math.Sqrt(s),
            RbfKernel.ThinPlateSpline => s > 0 ? 0.5 * s * Math.Log(s) : 0,
            RbfKernel.Multiquadric => -Math.Sqrt(1 + s),
            RbfKernel.InverseMultiquadric => 1 / Math.Sqrt(1 + s),
            RbfKernel.InverseQuadratic => 1 / (1 + s),
            _ => Math.Exp(-s),
        };
    }

    /// <summary>The value at an offset from the node, and its gradient.</summary>
    public double At(Point offset, out Point slope)
    {
        double square = offset.Dot(offset), s = Epsilon * Epsilon * square, value = At(square);
        var logSlope = Kernel switch
        {
            RbfKernel.Cubic => s > 0 ? 1.5 * value / s : 0,
            RbfKernel.ThinPlateSpline => s > 0 ? value / s + 0.5 : 0,
            RbfKernel.Multiquadric => 0.5 / value,
            RbfKernel.InverseMultiquadric => -0.5 * value * value * value,
            RbfKernel.InverseQuadratic => -value * value,
            _ => -value,
        };
        slope = 2 * Epsilon * Epsilon * logSlope * offset;
        return value;
    }

    /// <summary>The Fourier transform over the plane, at a squared frequency in radians per step.</summary>
    public double Spectrum(double square)
    {
        var k = Math.Sqrt(square) / Epsilon;
        return Math.PI / (Epsilon * Epsilon) * Kernel switch
        {
            RbfKernel.Cubic => 18 / (k * k * k * k * k),
            RbfKernel.ThinPlateSpline => 8 / (k * k * k * k),
            RbfKernel.Multiquadric => 2 * (1 + k) * Math.Exp(-k) / (k * k * k),
            RbfKernel.InverseMultiquadric => 2 * Math.Exp(-k) / k,
            RbfKernel.InverseQuadratic => 2 * SpecialFunctions.BesselK0(k),
            _ => Math.Exp(-k * k / 4),
        };
    }

    /// <summary>
    /// The knots per step with which a cubic spline follows a sum of these to some accuracy. The
    /// constants are measured. A power's error is at its cusp. The others are smooth, and however
    /// large their weights, vary no faster than the grid or their own width allows.
    /// </summary>
    public double KnotsNeeded(double largestWeight, double tolerance) => Kernel switch
    {
        RbfKernel.Cubic => Math.Cbrt(0.05 * Scale * largestWeight / tolerance),
        RbfKernel.ThinPlateSpline => Math.Sqrt(0.07 * Scale * largestWeight / tolerance),
        _ => Math.Pow(Math.Min(Math.Pow(Epsilon, 4) * largestWeight, 2 * Math.Pow(Math.Max(Epsilon, 1), 4)) / tolerance, 0.25),
    };
}
