using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>The four uniform cubic B-splines that overlap a point, or their slopes.</summary>
internal readonly record struct CubicBasis(double B0, double B1, double B2, double B3)
{
    /// <summary>The values at a fraction <paramref name="t"/> of a step past a knot.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static CubicBasis At(double t)
    {
        const double Sixth = 1.0 / 6;
        var s = 1 - t;
        return new(
            B0: Sixth * s * s * s,
            B1: 4 * Sixth + t * t * (0.5 * t - 1),
            B2: 4 * Sixth + s * s * (0.5 * s - 1),
            B3: Sixth * t * t * t);
    }

    /// <summary>The derivatives by t, times <paramref name="scale"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static CubicBasis SlopesAt(double t, double scale = 1)
    {
        var s = 1 - t;
        return new(
            B0: -0.5 * scale * s * s,
            B1: scale * t * (1.5 * t - 2),
            B2: -scale * s * (1.5 * s - 2),
            B3: 0.5 * scale * t * t);
    }

    /// <summary>Σ Bᵢ cᵢ: the spline with these four coefficients, or its slope.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Dot(double c0, double c1, double c2, double c3) => B0 * c0 + B1 * c1 + (B2 * c2 + B3 * c3);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Dot(ReadOnlySpan<double> c) => Dot(c[0], c[1], c[2], c[3]);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lanes Dot(Lanes c0, Lanes c1, Lanes c2, Lanes c3) =>
        Simd.Fma(new(B0), c0, Simd.Fma(new(B1), c1, Simd.Fma(new(B2), c2, B3 * c3)));
}
