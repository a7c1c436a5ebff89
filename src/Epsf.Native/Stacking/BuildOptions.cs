using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Smoothing;

namespace Epsf.Building;

/// <summary>How stars are stacked into gridsections.</summary>
public enum BuildMethod
{
    /// <summary>
    /// Gridsections tile the grid and samples are weighted. Stars whose fit failed are left out.
    /// When the ePSF is recentred or rescaled, the stars' centres and fluxes change to match.
    /// </summary>
    Paper,

    /// <summary>Gridsections overlap, and every star that is not excluded counts alike.</summary>
    Photutils,
}

/// <summary>The settings of the stacking loop. Start from <see cref="Paper"/> or <see cref="Photutils"/>.</summary>
public sealed record BuildOptions
{
    private BuildOptions()
    {
    }

    /// <summary>The loop as Godden and Blundell recommend it.</summary>
    public static BuildOptions Paper { get; } = new();

    /// <summary>The loop with photutils 3.1's settings and steps.</summary>
    public static BuildOptions Photutils { get; } = new()
    {
        Method = BuildMethod.Photutils,
        Estimation = GridpointEstimation.Median,
        Clip = new(),
        InnerIterations = 1,
        KernelChoice = KernelChoice.FromWidth,
        FilterAliases = true,
        Centering = Centering.Symmetry,
        Normalization = Normalization.MeanOverPhase,
        Interpolator = Interpolator.BicubicSpline,
        Fit = FitOptions.Plain,
        RefinementIterations = 5,
        SmoothWings = true,
    };

    /// <summary>How stars are stacked.</summary>
    public BuildMethod Method { get; private init; } = BuildMethod.Paper;

    /// <summary>The gridpoints per pixel.</summary>
    public Shape Oversampling { get; init; } = new(4, 4);

    /// <summary>The shape of the grid, or null to cover the largest cutout.</summary>
    public Shape? GridShape { get; init; }

    /// <summary>How a gridpoint's value is found from its samples.</summary>
    public GridpointEstimation Estimation { get; init; } = GridpointEstimation.Polyfit;

    /// <summary>The clipping of each gridsection, if any. The polynomial surface is robust without it.</summary>
    public SigmaClip? Clip { get; init; }

    /// <summary>The updates of the ePSF between fits of the stars.</summary>
    public int InnerIterations { get; init; } = 5;

    /// <summary>Where the smoothing kernel comes from.</summary>
    public KernelChoice KernelChoice { get; init; } = KernelChoice.LeastRisk;

    /// <summary>The kernel for <see cref="KernelChoice.Given"/>, or null for no smoothing.</summary>
    public Grid? Kernel { get; init; }

    /// <summary>Whether to remove ripples of about one cycle per pixel and above.</summary>
    public bool FilterAliases { get; init; }

    /// <summary>
    /// The highest frequency that the filter leaves unchanged, in cycles per pixel, or null for photutils' choice.
    /// </summary>
    public double? AliasPassband { get; init; }

    /// <summary>What is meant by the ePSF's centre.</summary>
    public Centering Centering { get; init; } = Centering.HalfPixel;

    /// <summary>The box of pixels in which the centre is measured.</summary>
    public Shape CenteringBox { get; init; } = new(5, 5);

    /// <summary>How many times that box may be moved in one update.</summary>
    public int CenteringIterations { get; init; } = 20;

    /// <summary>What sets the ePSF's scale.</summary>
    public Normalization Normalization { get; init; } = Normalization.CenteredStar;

    /// <summary>The radius in pixels within which the ePSF is summed to set its scale.</summary>
    public double NormalizationRadius { get; init; } = double.PositiveInfinity;

    /// <summary>How the ePSF is evaluated when stars are fitted.</summary>
    public Interpolator Interpolator { get; init; } = Interpolator.CubicRbf;

    /// <summary>How stars are fitted.</summary>
    public FitOptions Fit { get; init; } = new();

    /// <summary>
    /// Whether the fit box is twice the FWHM, and at least 5 pixels, rather than <see cref="FitBox"/>.
    /// </summary>
    public bool ChooseFitBox { get; init; } = true;

    /// <summary>The pixels fitted around each star, or null for its whole cutout.</summary>
    public Shape? FitBox { get; init; }

    /// <summary>Whether the views of a linked star share one flux.</summary>
    public bool ConstrainFluxes { get; init; } = true;

    /// <summary>Whether the views of a linked star share one place on the sky.</summary>
    public bool ConstrainCenters { get; init; } = true;

    /// <summary>The largest number of passes before refinement.</summary>
    public int MaxIterations { get; init; } = 10;

    /// <summary>A star has settled when it moves less than this many pixels in a pass.</summary>
    public double CenterAccuracy { get; init; } = 1e-3;

    /// <summary>The fraction of stars that must have settled.</summary>
    public double ConvergedFraction { get; init; } = 0.95;

    /// <summary>
    /// Whether to stop when no significant pixel-phase error is left, as Anderson and King do, rather than when the
    /// stars settle.
    /// </summary>
    public bool StopOnPixelPhase { get; init; }

    /// <summary>
    /// The number of further passes with a wider alias filter. They are made only with <see cref="FilterAliases"/>
    /// and an oversampling of 4 or more.
    /// </summary>
    public int RefinementIterations { get; init; }

    /// <summary>Whether to smooth the far wings at the end.</summary>
    public bool SmoothWings { get; init; }

    /// <summary>The number of threads, or 0 for one per processor. The result does not depend on it.</summary>
    public int Threads { get; init; }

    internal bool IsPaper => Method == BuildMethod.Paper;

    /// <summary>The number of refinement passes that will really be made.</summary>
    internal int RefinementPasses =>
        FilterAliases && Oversampling.Longer >= AliasFilter.RefinedOversampling ? RefinementIterations : 0;

    internal void Check()
    {
        EpsfModel.CheckOversampling(Oversampling);
        (Interpolator as RbfInterpolator)?.Check();
        Require(
            MaxIterations > 0 && InnerIterations > 0 && CenteringIterations > 0 && RefinementIterations >= 0,
            "Numbers of iterations must be positive.");
        Require(
            CenterAccuracy > 0 && ConvergedFraction is > 0 and <= 1,
            "The centre accuracy must be positive, and the converged fraction in (0, 1].");
        Require(
            CenteringBox.Shorter > 0 && FitBox?.Shorter is null or > 0,
            "A box must have at least one pixel.");
        Require(
            AliasPassband is null or (> 0 and < 1),
            "The alias passband must be between 0 and 1 cycle per pixel.");
        Require(
            NormalizationRadius > 0,
            "The normalisation radius must be positive.");
        Require(
            Kernel is null || double.IsFinite(Simd.MaxMagnitude(Kernel.Values)),
            "The smoothing kernel has values that are NaN or infinite.");
        Require(
            Clip is null or { Lower: >= 0, Upper: >= 0, MaxIterations: > 0 },
            "A sigma clip needs limits that are not negative.");
        Require(
            IsPaper || KernelChoice != KernelChoice.LeastRisk,
            "Only the paper's method knows the noise that this choice of kernel needs.");
    }

    private static void Require(bool condition, string message)
    {
        if (!condition)
        {
            throw BadInput.Error(message);
        }
    }
}
