using System.Globalization;
using System.Runtime.InteropServices;
using Epsf.Building;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Joint;
using Epsf.Photometry;
using Epsf.Smoothing;
using Epsf.Synthetic;
using Epsf.Variation;

namespace Epsf.Abi;

/// <summary>Reads lines of "name value ..." into the core's options. A name with no value is null.</summary>
internal sealed class Settings
{
    private const int ParameterFields = 6, ComponentFields = 7;

    private readonly Dictionary<string, string[]> lines = [];

    public unsafe Settings(byte* text)
    {
        foreach (var line in (Marshal.PtrToStringUTF8((nint)text) ?? "").Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
        {
            var words = line.Split(' ', StringSplitOptions.RemoveEmptyEntries);
            lines[words[0]] = words[1..];
        }
    }

    public BuildOptions BuildOptions() =>
        (Choice<BuildMethod>("method") == BuildMethod.Paper ? Building.BuildOptions.Paper : Building.BuildOptions.Photutils) with
        {
            Oversampling = Shape("oversampling"),
            GridShape = OptionalShape("shape"),
            Estimation = Choice<GridpointEstimation>("estimation"),
            Clip = Words("clip") is [var lower, var upper, var rounds, var aboutMean]
                ? new(ToNumber(lower), ToNumber(upper), ToInteger(rounds), bool.Parse(aboutMean))
                : null,
            KernelChoice = Choice<KernelChoice>("kernel_choice"),
            Kernel = OptionalShape("kernel_shape") is { } shape ? new(shape, Numbers("kernel")) : null,
            FilterAliases = Flag("filter_aliases"),
            AliasPassband = Words("alias_passband") is [var passband] ? ToNumber(passband) : null,
            Centering = Choice<Centering>("centering"),
            CenteringBox = Shape("centering_box"),
            CenteringIterations = Integer("centering_iterations"),
            Normalization = Choice<Normalization>("normalization"),
            NormalizationRadius = Number("normalization_radius"),
            Interpolator = Interpolator(),
            Fit = FitOptions(),
            ChooseFitBox = Flag("choose_fit_box"),
            FitBox = OptionalShape("fit_box"),
            ConstrainFluxes = Flag("constrain_fluxes"),
            ConstrainCenters = Flag("constrain_centers"),
            MaxIterations = Integer("max_iterations"),
            CenterAccuracy = Number("center_accuracy"),
            ConvergedFraction = Number("converged_fraction"),
            StopOnPixelPhase = Flag("stop_on_pixel_phase"),
            RefinementIterations = Integer("refinement_iterations"),
            SmoothWings = Flag("smooth_wings"),
            Threads = Integer("threads"),
        };

    public JointOptions JointOptions() => new()
    {
        Oversampling = Shape("oversampling"),
        GridShape = OptionalShape("shape"),
        Normalize = Choice<Normalization>("normalization") != Normalization.None,
        NormalizationRadius = Number("normalization_radius"),
        ConstrainFluxes = Flag("constrain_fluxes"),
        ConstrainCenters = Flag("constrain_centers"),
        MaxIterations = Integer("max_iterations"),
        CenterAccuracy = Number("center_accuracy"),
        ConvergedFraction = Number("converged_fraction"),
        Variation = new()
        {
            FieldDegree = OptionalInteger("field_degree"),
            FluxDegree = OptionalInteger("flux_degree"),
            FrameModes = OptionalInteger("frame_modes"),
            DistortionDegree = OptionalInteger("distortion_degree"),
        },
        Threads = Integer("threads"),
    };

    public Term[] Terms() => [.. Records("terms", 4).Select(term => Array.ConvertAll(term, ToInteger)).Select(term => new Term(term[0], term[1], term[2], term[3]))];

    public Domain Domain() => Numbers("domain") is [var x, var y, var halfX, var halfY, var flux, var halfFlux]
        ? new(new(x, y), new(halfX, halfY), flux, halfFlux)
        : throw BadInput.Error("A domain has six numbers.");

    public FitOptions FitOptions() => new()
    {
        LogFlux = Flag("log_flux"),
        KeepsUnconverged = Flag("keeps_unconverged"),
        RelativeFluxSigma = Number("relative_flux_sigma"),
        PixelSigma = Number("pixel_sigma"),
        MaxEvaluations = Integer("max_evaluations"),
        Parameters = [.. Records("parameters", ParameterFields).Select(ToParameter)],
    };

    public PhotometryOptions PhotometryOptions() => new()
    {
        Box = OptionalShape("fit_box"),
        Simultaneous = Flag("simultaneous"),
        SkyAnnulus = Numbers("sky_annulus") is [var inner, var outer] ? (inner, outer) : null,
        MatchSeeing = Flag("match_seeing"),
        Threads = Integer("threads"),
    };

    public Interpolator Interpolator() => Has("rbf_kernel")
        ? new RbfInterpolator(Choice<RbfKernel>("rbf_kernel"), Number("epsilon"), Number("smoothing"), OptionalInteger("degree"), OptionalInteger("neighbors"))
        : new SplineInterpolator(Integer("degree"));

    public TensorSpline Spline(Grid coefficients) => new(new(Numbers("knots_y"), Integer("degree")), new(Numbers("knots_x"), Integer("degree")), coefficients, Shape("shape"));

    public SyntheticEpsf SyntheticEpsf() => new(
        Records("components", ComponentFields).Select(c => Array.ConvertAll(c, ToNumber)).Select(c => new GaussianComponent(c[0], c[1], c[2], c[3], new(c[4], c[5]), c[6])),
        Number("fill_factor"));

    public bool Has(string name) => lines.TryGetValue(name, out var words) && words.Length > 0;

    public int? OptionalInteger(string name) => Has(name) ? Integer(name) : null;

    public string Text(string name) => string.Join(' ', Words(name));

    public bool Flag(string name) => Has(name) && bool.Parse(Word(name));

    public int Integer(string name) => ToInteger(Word(name));

    public T Choice<T>(string name)
        where T : struct, Enum => Enum.TryParse<T>(Word(name).Replace("_", "", StringComparison.Ordinal), ignoreCase: true, out var value) && Enum.IsDefined(value)
        ? value
        : throw BadInput.Error($"The setting {name} cannot be {Word(name)}.");

    public Point Point(string name) => new(ToNumber(Word(name)), ToNumber(Word(name, 1)));

    public Shape Shape(string name) => new(ToInteger(Word(name)), ToInteger(Word(name, 1)));

    public Shape? OptionalShape(string name) => Has(name) ? Shape(name) : null;

    public double Number(string name) => ToNumber(Word(name));

    public double[] Numbers(string name) => Array.ConvertAll(Words(name), ToNumber);

    private string[] Words(string name) => lines.GetValueOrDefault(name) ?? throw BadInput.Error($"The setting {name} is missing.");

    private IEnumerable<string[]> Records(string name, int fields) =>
        Words(name).Length % fields == 0 ? Words(name).Chunk(fields) : throw BadInput.Error($"The setting {name} needs its values in sets of {fields}.");

    private string Word(string name, int index = 0) => Words(name).ElementAtOrDefault(index) ?? throw BadInput.Error($"The setting {name} has too few values.");

    private static double ToNumber(string word) => double.Parse(word.Replace("inf", "Infinity", StringComparison.Ordinal), CultureInfo.InvariantCulture);

    /// <summary>A count too large for the core means "no limit".</summary>
    private static int ToInteger(string word) => (int)Math.Clamp(ToNumber(word), int.MinValue, int.MaxValue);

    private static FitParameter ToParameter(string[] words) => new(
        Enum.Parse<ParameterKind>(words[0], ignoreCase: true), bool.Parse(words[1]),
        ToNumber(words[2]), ToNumber(words[3]), ToNumber(words[4]), ToNumber(words[5]));
}
