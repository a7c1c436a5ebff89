using MathNet.Numerics;

namespace Epsf.Interpolation;

/// <summary>The radial function φ(ε r), with r in grid steps, and what the solvers need to know about it.</summary>
internal readonly record struct RadialFunction(RbfKernel Kernel, double Epsilon)
{
    // A spline with n knots per step follows w r³ with an error of this times w / n³. The factor was measured.
    private const double CubicError = 0.05;

    // It follows w r² ln r with an error of this times w / n². This factor was also measured.
    private const double ThinPlateError = 0.07;

    // It follows a sum of smooth kernels with an error of at most this times max(ε, 1)⁴ / n⁴, also as measured.
    private const double SmoothError = 2;

    /// <summary>The least degree of polynomial with which the interpolant is unique, or -1 if it needs none.</summary>
    public int LeastDegree => Kernel switch
    {
        RbfKernel.Cubic or RbfKernel.ThinPlateSpline => 1,
        RbfKernel.Multiquadric => 0,
        _ => -1,
    };

    /// <summary>The factor by which ε scales a kernel that has no width of its own. It is 1 for the others.</summary>
    public double Scale => Kernel switch
    {
        RbfKernel.Cubic => Math.Pow(Epsilon, 3),
        RbfKernel.ThinPlateSpline => Math.Pow(Epsilon, 2),
        _ => 1,
    };

    /// <summary>The value at the squared distance r².</summary>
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
        var square = offset.Dot(offset);
        var value = At(square);

        // With s = ε² r², the gradient is dφ/ds times 2 ε² times the offset.
        var s = Epsilon * Epsilon * square;
        var derivative = Kernel switch
        {
            RbfKernel.Cubic => s > 0 ? 1.5 * value / s : 0,
            RbfKernel.ThinPlateSpline => s > 0 ? value / s + 0.5 : 0,
            RbfKernel.Multiquadric => 0.5 / value,
            RbfKernel.InverseMultiquadric => -0.5 * value * value * value,
            RbfKernel.InverseQuadratic => -value * value,
            _ => -value,
        };
        slope = 2 * Epsilon * Epsilon * derivative * offset;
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

    /// <summary>The knots per grid step that a cubic spline needs to follow Σ w φ within a tolerance.</summary>
    /// <remarks>For r³ and r² ln r the error is largest at a node, where the function is not smooth.</remarks>
    public double KnotsNeeded(double largestWeight, double tolerance) => Kernel switch
    {
        RbfKernel.Cubic => Math.Cbrt(CubicError * Scale * largestWeight / tolerance),
        RbfKernel.ThinPlateSpline => Math.Sqrt(ThinPlateError * Scale * largestWeight / tolerance),
        _ => Math.Pow(SmoothErrorWithOneKnot(largestWeight) / tolerance, 0.25),
    };

    /// <summary>The spline's error for a smooth kernel, with one knot per step.</summary>
    /// <remarks>
    /// Wide kernels have large weights that mostly cancel. However large they are, their sum varies no faster than
    /// the grid or the kernel's own width allows, which sets a limit on the error.
    /// </remarks>
    private double SmoothErrorWithOneKnot(double largestWeight)
    {
        var ofLargestTerm = Math.Pow(Epsilon, 4) * largestWeight;
        var limit = SmoothError * Math.Pow(Math.Max(Epsilon, 1), 4);
        return Math.Min(ofLargestTerm, limit);
    }
}
