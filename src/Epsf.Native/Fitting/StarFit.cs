using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Fitting;

/// <summary>How the last fit of a star ended. The numbers are photutils'.</summary>
public enum FitStatus
{
    /// <summary>The fit was kept, or none was asked for.</summary>
    Good,

    /// <summary>The fit box does not lie inside the cutout.</summary>
    BoxOutsideCutout,

    /// <summary>The fitter did not converge.</summary>
    NotConverged,

    /// <summary>The fitted centre is outside the cutout, so the star was not moved.</summary>
    LeftCutout,

    /// <summary>The fit box has fewer unmasked pixels than the fit has parameters.</summary>
    FullyMasked,
}

/// <summary>A 3 × 3 covariance matrix, by rows.</summary>
[InlineArray(9)]
public struct Covariance
{
    private double element;
}

/// <summary>A star's flux and centre, and how well its last fit went.</summary>
[StructLayout(LayoutKind.Sequential)]
public struct StarFit
{
    /// <summary>The flux.</summary>
    public double Flux { get; set; }

    /// <summary>The centre in the cutout.</summary>
    public Point Center { get; set; }

    /// <summary>The sum of the squared weighted residuals.</summary>
    public double ChiSquare { get; set; }

    /// <summary>The sum of the absolute residuals, over the flux.</summary>
    public double QFit { get; set; }

    /// <summary>The covariance of (flux, x, y).</summary>
    public Covariance Covariance { get; set; }

    /// <summary>The covariance of (log flux, x, y).</summary>
    public Covariance InternalCovariance { get; set; }

    /// <summary>The pixels that were fitted.</summary>
    public PixelBox Box { get; set; }

    /// <summary>How the fit ended.</summary>
    public FitStatus Status { get; set; }

    /// <summary>How many times the fit evaluated the ePSF.</summary>
    public int Evaluations { get; set; }

    /// <summary>Whether the star is left out of building and fitting.</summary>
    public bool IsExcluded { get; set; }

    /// <summary>Whether the solver reached the optimum.</summary>
    public bool Converged { get; set; }

    internal readonly bool IsGood => !IsExcluded && Status == FitStatus.Good;

    /// <summary>The same fit on another flux scale.</summary>
    internal readonly StarFit WithFluxTimes(double factor)
    {
        var covariance = Covariance;

        // The flux is in the first row and the first column, so its own variance is multiplied twice.
        for (var i = 0; i < 3; i++)
        {
            covariance[i] *= factor;
            covariance[3 * i] *= factor;
        }

        return this with { Flux = Flux * factor, QFit = QFit / factor, Covariance = covariance };
    }
}
