namespace Epsf.Joint.Views;

/// <summary>
/// A pixel's variance, as a σ² + b m + c m² + d m p + e p². Here σ² is the caller's variance, or 1; m is the star's
/// light in the pixel, and p is the star's peak. The last three terms are the differences between real stars.
/// </summary>
/// <param name="Stated">a, the factor in the caller's variance.</param>
/// <param name="Photon">b, the photon noise that the caller's variance lacks.</param>
/// <param name="LightSquared">c, for errors in proportion to a pixel's own light.</param>
/// <param name="LightTimesPeak">d, for errors that reach further down the star's flanks.</param>
/// <param name="PeakSquared">e, for errors over the whole cutout.</param>
/// <param name="Peak">The ePSF's peak, which is p for unit flux.</param>
internal sealed record NoiseModel(
    double Stated, double Photon, double LightSquared, double LightTimesPeak, double PeakSquared, double Peak)
{
    // The spline's own error, as a fraction of the peak. No pixel is trusted beyond it.
    private const double SplineError = 2e-5;

    // The error of the first ePSF in its wings, as a fraction of the peak. At the peak it is about three times more.
    private const double FirstError = 0.03;

    // Noise seldom goes further than this many σ.
    private const double OutlierSigmas = 3;

    // What the ePSF has yet to take up is far from Gaussian noise, and would never be taken up if it counted as
    // outliers. Many views outvote that, and few do not. With this many, the limit of χ² for an outlier is doubled.
    private const double ViewsForDoubledLimit = 50;

    // That leniency fades once the stars differ from the ePSF by less than this fraction of the peak.
    private const double SmallScatter = 0.003;

    /// <summary>The χ² beyond which a pixel loses its weight, as the fourth power of its residual.</summary>
    public double OutlierLimit { get; private init; } = OutlierSigmas * OutlierSigmas;

    /// <summary><see cref="StarScatter"/>, from only those terms that noise could not have imitated.</summary>
    public double ClearScatter { get; private init; }

    /// <summary>The RMS difference between stars at the peak, as a fraction of it.</summary>
    public double StarScatter => Math.Sqrt(LightSquared + LightTimesPeak + PeakSquared);

    /// <summary>The coefficient of p² in use: e, and the spline's own error.</summary>
    public double Floor => PeakSquared + SplineError * SplineError;

    /// <summary>The model before any residuals are known. It holds only the error of the first ePSF.</summary>
    public static NoiseModel First(double peak) => new(
        Stated: 0,
        Photon: 0,
        LightSquared: 0,
        LightTimesPeak: 9 * FirstError * FirstError,
        PeakSquared: FirstError * FirstError,
        peak);

    /// <summary>This model with the scatter that some number of views clearly show, and a limit to suit.</summary>
    public NoiseModel WithClearScatter(double scatter, int views)
    {
        // The leniency falls as the square of the number of views, so that large samples keep the usual limit.
        var leniency = Math.Pow(ViewsForDoubledLimit / views * scatter / double.Hypot(scatter, SmallScatter), 2);
        return this with { ClearScatter = scatter, OutlierLimit = OutlierSigmas * OutlierSigmas * (1 + leniency) };
    }

    /// <summary>The model for a star of some flux.</summary>
    public PixelVariance For(double flux)
    {
        var peak = flux * Peak;
        return new(Stated, Linear: Photon + LightTimesPeak * peak, LightSquared, Constant: Floor * peak * peak);
    }
}

/// <summary>The variance of one star's pixels: a multiple of the stated one, plus a quadratic in the light.</summary>
internal readonly record struct PixelVariance(double OfStated, double Linear, double Quadratic, double Constant)
{
    public Lanes At(Lanes stated, Lanes model)
    {
        var light = Vector.MaxNative(model, Lanes.Zero);
        return OfStated * stated + (new Lanes(Linear) + Quadratic * light) * light + new Lanes(Constant);
    }
}
