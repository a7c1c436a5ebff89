using System.Runtime.InteropServices;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>A star to measure.</summary>
/// <param name="Position">Where it is, to within about a pixel.</param>
/// <param name="Sky">The sky under it.</param>
/// <param name="IsForced">Whether it stays at that position, so that only its flux is fitted.</param>
public readonly record struct Target(Point Position, double Sky = 0, bool IsForced = false)
{
    /// <summary>The σ of a Gaussian prior about its position, in pixels, or 0 for none. It needs errors.</summary>
    internal double PositionSigma { get; init; }

    /// <summary>Its flux, if that is roughly known, or else 0. Its neighbours then start with it subtracted.</summary>
    internal double KnownFlux { get; init; }
}

/// <summary>What to beware of in a measurement. The numbers below 65536 are photutils'.</summary>
[Flags]
public enum Cautions
{
    /// <summary>Nothing.</summary>
    None = 0,

    /// <summary>Some pixels of the box are unusable, or off the image.</summary>
    PartialBox = 1,

    /// <summary>The fitted position is off the image.</summary>
    OffImage = 2,

    /// <summary>The flux is not positive.</summary>
    NegativeFlux = 4,

    /// <summary>The fit did not converge.</summary>
    NotConverged = 8,

    /// <summary>The pixels do not determine all the parameters, so there are no errors.</summary>
    NoCovariance = 16,

    /// <summary>The star moved as far as it may: half its box.</summary>
    NearBound = 32,

    /// <summary>The box is off the image, so the star was not fitted.</summary>
    NoOverlap = 64,

    /// <summary>No pixel of the box is usable, so the star was not fitted.</summary>
    FullyMasked = 128,

    /// <summary>There are fewer usable pixels than parameters, so the star was not fitted.</summary>
    TooFewPixels = 256,

    /// <summary>The given position is not finite, so the star was not fitted.</summary>
    NonFinitePosition = 512,

    /// <summary>The sky is not finite, so none was subtracted.</summary>
    NonFiniteSky = 2048,

    /// <summary>Saturated pixels were left out, and the box was widened around them.</summary>
    Saturated = 65536,

    /// <summary>The source is broader than a star along both axes. Only a search for stars sets this.</summary>
    Extended = 1048576,

    /// <summary>The source is sharper than a star can be. Only a search for stars sets this.</summary>
    CosmicRay = 2097152,

    /// <summary>Another star is too close to tell apart. Their sum is measured, but not how they share it.</summary>
    Unresolved = 4194304,

    /// <summary>The star is far from where its list puts it, and was followed there.</summary>
    Moved = 1073741824,
}

/// <summary>One star's fit. What could not be measured is NaN.</summary>
[StructLayout(LayoutKind.Sequential)]
public record struct Measurement
{
    /// <summary>The flux.</summary>
    public double Flux { get; internal set; }

    /// <summary>The position in the image.</summary>
    public Point Position { get; internal set; }

    /// <summary>The σ of the flux.</summary>
    public double FluxError { get; internal set; }

    /// <summary>The σ of each coordinate. It is NaN for a forced position.</summary>
    public Point PositionError { get; internal set; }

    /// <summary>The flux at the position that was given.</summary>
    public double FirstFlux { get; internal set; }

    /// <summary>The sky that was subtracted.</summary>
    public double Sky { get; internal set; }

    /// <summary>The sum of the absolute residuals in the box, over the flux.</summary>
    public double QFit { get; internal set; }

    /// <summary>The residual in the box's middle pixel, over the flux.</summary>
    public double CFit { get; internal set; }

    /// <summary>χ² per degree of freedom in the box. It needs the image's errors.</summary>
    public double ReducedChiSquare { get; internal set; }

    /// <summary>The usable pixels in the box.</summary>
    public int Pixels { get; internal set; }

    /// <summary>A number, from 0, shared by the stars that were fitted together.</summary>
    public int Group { get; internal set; }

    /// <summary>The number of stars that were fitted together.</summary>
    public int GroupSize { get; internal set; }

    /// <summary>What to beware of.</summary>
    public Cautions Cautions { get; internal set; }

    /// <summary>What is known of a star before any fit.</summary>
    internal static Measurement Unfitted(BoxChoice choice, double sky) => new()
    {
        Flux = double.NaN,
        Position = new Point(double.NaN, double.NaN),
        FluxError = double.NaN,
        PositionError = new Point(double.NaN, double.NaN),
        FirstFlux = double.NaN,
        Sky = sky,
        QFit = double.NaN,
        CFit = double.NaN,
        ReducedChiSquare = double.NaN,
        Pixels = choice.UsablePixels,
        Cautions = double.IsFinite(sky) ? choice.Cautions : choice.Cautions | Cautions.NonFiniteSky,
    };
}

/// <summary>The stars of one image.</summary>
/// <param name="Stars">The measurements, in the order of the targets.</param>
/// <param name="Fwhm">The mean FWHM, in pixels, of the ePSF that was fitted in the middle of the image.</param>
/// <param name="Epsf">That ePSF, over the whole image.</param>
/// <param name="Amplitudes">The amplitudes of its frame modes, if it has any.</param>
public sealed record PhotometryResult(
    IReadOnlyList<Measurement> Stars,
    double Fwhm,
    EpsfField Epsf,
    IReadOnlyList<double> Amplitudes);
