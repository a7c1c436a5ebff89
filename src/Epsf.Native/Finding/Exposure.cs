using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>One image of a field, as a caller gives it.</summary>
/// <param name="Image">The image, with its sky.</param>
/// <param name="Epsf">Its ePSF.</param>
/// <param name="Map">Where the field is in it.</param>
internal sealed record FieldImage(SkyImage Image, EpsfField Epsf, FieldMap Map)
{
    /// <summary>The electrons per unit, if the errors are the sky's alone. It adds the stars' photon noise.</summary>
    public double? Gain { get; init; }

    /// <summary>The σ of the Gaussian over which the sky is averaged, in pixels. Null means a sky of 0.</summary>
    public double? SkySigma { get; init; } = FindOptions.UsualSkySigma;

    /// <summary>Roughly the factor by which stars are brighter in it than in a typical image of the field.</summary>
    public double Scale { get; init; } = 1;

    /// <summary>Whether the ePSF is matched to the image's bright stars.</summary>
    public bool MatchSeeing { get; init; }
}

/// <summary>One image of the field, with what is left of it once the sky and the known stars are subtracted.</summary>
internal sealed class Exposure
{
    private const int RowsPerBatch = 32;

    // The stars that are in the residuals, as they were when they were subtracted.
    private readonly Dictionary<Source, PlacedStar> subtracted = [];
    private bool[]? isHot;

    public Exposure(FieldImage given, WorkerTeam team)
    {
        given.Image.Check();
        Given = given;
        Map = given.Map;
        Scale = given.Scale;
        Shapes = new TiledEpsf(given.Epsf, Shape);
        Footprint = Footprint.Of(given.Epsf.At(Image.Middle), Reach);
        Sky = new Sky(Shape, Footprint, given.SkySigma);
        Residuals = new Grid(Shape);
        Weights = new Grid(Shape);
        var greatest = new double[Shape.Y];
        team.For(Shape.Y, RowsPerBatch, (y, _) =>
        {
            Image.Read(y, 0, Residuals.Row(y), Weights.Row(y));
            ClearUnusable(Residuals.Row(y), Weights.Row(y));
            greatest[y] = Simd.MaxMagnitude(Weights.Row(y));
        });
        GreatestWeight = Simd.MaxMagnitude(greatest);
        Noise = new NoiseMap(Sky.Scatter, Image.Errors is null ? null : Weights);
    }

    public FieldImage Given { get; }

    public SkyImage Image => Given.Image;

    /// <summary>Where the field is in the image, once its bright stars have corrected that.</summary>
    public FieldMap Map { get; set; }

    public Shape Shape => Image.Shape;

    public Point Reach => Given.Epsf.Reach;

    /// <summary>The factor by which stars are brighter in this image than in the field.</summary>
    public double Scale { get; set; }

    /// <summary>The ePSF, in this image's seeing once that has been matched.</summary>
    public TiledEpsf Shapes { get; private set; }

    public Footprint Footprint { get; private set; }

    public Sky Sky { get; }

    public NoiseMap Noise { get; }

    /// <summary>The pixels, minus the sky and the stars. Those that are unusable mean nothing.</summary>
    public Grid Residuals { get; }

    /// <summary>1 / σ for each pixel, where σ includes the error of the stars' light. A bad pixel has 0.</summary>
    public Grid Weights { get; }

    /// <summary>The weight of the least noisy pixel.</summary>
    public double GreatestWeight { get; private set; }

    /// <summary>The pixels that are fitted for a star. The box is empty if the star is off the image.</summary>
    public PixelBox BoxOf(Source source, Point center)
    {
        var growth = (int)Math.Ceiling(source.HoleRadius);
        var half = new Shape(Footprint.Half.Y + growth, Footprint.Half.X + growth);
        return center.IsFinite ? Image.Around(center, half) : default;
    }

    /// <summary>A source as a star of this image.</summary>
    public PlacedStar Placed(Source source) => new(Map.At(source.Place), Scale * source.Flux);

    public PlacedStar[] Placed(IReadOnlyList<Source> sources) => [.. sources.Select(Placed)];

    /// <summary>A source as it is in the residuals, which may lack its last small change.</summary>
    public PlacedStar AsSubtracted(Source source) => subtracted[source];

    /// <summary>From now on, fits each star in a box of this odd size.</summary>
    public void UseBox(Shape box) => Footprint = Footprint with { Half = new Shape(box.Y / 2, box.X / 2) };

    /// <summary>Makes the residuals those of some sources. Only the ones that have changed are drawn again.</summary>
    public void Subtract(IReadOnlyList<Source> sources, WorkerTeam team)
    {
        // A change whose peak is under this fraction of the noise waits until it has grown.
        const double NegligibleChange = 0.05;
        var negligible = NegligibleChange / GreatestWeight / Footprint.Peak;
        var changes = new List<PlacedStar>();
        var present = sources.ToHashSet();
        foreach (var (source, star) in subtracted.Where(pair => !present.Contains(pair.Key)).ToArray())
        {
            changes.Add(star);
            subtracted.Remove(source);
        }

        foreach (var source in sources)
        {
            var now = Placed(source);
            if (subtracted.TryGetValue(source, out var before))
            {
                var shift = (now.Position - before.Position).Length / Footprint.Width;
                if (!(Math.Abs(now.Flux - before.Flux) + 2 * shift * Math.Abs(now.Flux) > negligible))
                {
                    continue;
                }

                changes.Add(before);
            }

            changes.Add(now with { Flux = -now.Flux });
            subtracted[source] = now;
        }

        AddLight(Residuals, changes, team);
    }

    /// <summary>Adds the light of some stars to an image of this one's shape.</summary>
    public void AddLight(Grid image, IReadOnlyList<PlacedStar> stars, WorkerTeam team) =>
        ModelImage.AddLight(image, stars, star => Shapes.Near(star.Position), Reach, team);

    /// <summary>Takes another ePSF. The stars are put back, so they must then be subtracted again.</summary>
    public void UseEpsf(EpsfField epsf, WorkerTeam team)
    {
        AddLight(Residuals, [.. subtracted.Values], team);
        subtracted.Clear();
        Shapes = new TiledEpsf(epsf, Shape);
        Footprint = Footprint.Of(epsf.At(Image.Middle), Reach);
    }

    /// <summary>From now on, leaves out the pixels that are true here.</summary>
    public void Mask(bool[] pixels) => isHot = pixels;

    /// <summary>Sets the weights to those of the noise alone.</summary>
    /// <param name="isForDetection">Whether the image's own errors may be raised. A fit takes them as given.</param>
    /// <param name="team">The threads.</param>
    public void WeighByNoise(bool isForDetection, WorkerTeam team)
    {
        var isMeasured = isForDetection || Image.Errors is null;
        var greatest = new double[Shape.Y];
        var rows = team.ForEachWorker(() => new double[Shape.X]);
        var sigmas = team.ForEachWorker(Noise.NewReader);
        team.For(Shape.Y, RowsPerBatch, (y, worker) =>
        {
            var pixels = rows[worker];
            var weights = Weights.Row(y);
            Image.Read(y, 0, pixels, weights);
            if (isMeasured)
            {
                Divide(weights, sigmas[worker].Row(y));
            }

            for (var x = 0; isHot is not null && x < weights.Length; x++)
            {
                weights[x] = isHot[y * Shape.X + x] ? 0 : weights[x];
            }

            if (Given.Gain is { } gain)
            {
                AddPhotonNoise(weights, pixels, Sky.Levels.Row(y), Residuals.Row(y), gain);
            }

            greatest[y] = Simd.MaxMagnitude(weights);
        });
        GreatestWeight = Simd.MaxMagnitude(greatest);
    }

    /// <summary>The image less its sky, with the errors that the weights imply. Saturation is infinite.</summary>
    public SkyImage WithoutSky()
    {
        var pixels = new Grid(Shape);
        for (var y = 0; y < pixels.Rows; y++)
        {
            var row = pixels.Row(y);
            Image.Pixels.Read(y, 0, row);
            for (var x = 0; x < row.Length; x++)
            {
                row[x] = row[x] >= Image.Saturation ? double.PositiveInfinity : row[x] - Sky.Levels[y, x];
            }
        }

        return WithErrors(pixels);
    }

    /// <summary>Some pixels, with the errors that this image's weights imply.</summary>
    public SkyImage WithErrors(Grid pixels)
    {
        var errors = GC.AllocateUninitializedArray<float>(Shape.Area);
        var weights = Weights.Values;
        for (var i = 0; i < errors.Length; i++)
        {
            errors[i] = (float)(1 / weights[i]);
        }

        return new(new PixelArray(Shape, pixels.Memory)) { Errors = new(Shape, errors) };
    }

    /// <summary>Photons are counted in the model, since weights from noisy pixels would bias the fluxes.</summary>
    private static void AddPhotonNoise(
        Span<double> weights, Span<double> pixels, Span<double> sky, Span<double> residuals, double gain)
    {
        // Most pixels have no star's light. What is left there is a share of their variance that is below this.
        const double RoundOff = 1e-9;
        for (var x = 0; x < weights.Length; x += Simd.Width)
        {
            var weight = Simd.LoadOverhanging(weights, x);
            var light = Simd.LoadOverhanging(pixels, x) - Simd.LoadOverhanging(sky, x)
                - Simd.LoadOverhanging(residuals, x);
            var isLit = Vector.GreaterThan(light, Lanes.Zero) & Vector.GreaterThan(weight, Lanes.Zero);
            var excess = Simd.Where(isLit, weight * weight * light * (1 / gain));
            if (Vector.GreaterThanAny(excess, new Lanes(RoundOff)))
            {
                Simd.StoreOverhanging(weight / Vector.SquareRoot(Lanes.One + excess), weights, x);
            }
        }
    }

    private static void Divide(Span<double> values, Span<double> divisors)
    {
        for (var x = 0; x < values.Length; x += Simd.Width)
        {
            Simd.StoreOverhanging(Simd.LoadOverhanging(values, x) / Simd.LoadOverhanging(divisors, x), values, x);
        }
    }

    /// <summary>Makes the residuals finite, so that a weight of 0 is enough to leave a pixel out.</summary>
    private static void ClearUnusable(Span<double> residuals, Span<double> weights)
    {
        for (var x = 0; x < weights.Length; x += Simd.Width)
        {
            var isUsable = Vector.GreaterThan(Simd.LoadOverhanging(weights, x), Lanes.Zero);
            Simd.StoreOverhanging(Simd.Where(isUsable, Simd.LoadOverhanging(residuals, x)), residuals, x);
        }
    }
}
