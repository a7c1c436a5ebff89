using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>An image's stars before they are fitted: each one's pixels, sky and group.</summary>
internal sealed record Scene
{
    /// <summary>The cautions that no fit changes.</summary>
    public const Cautions OfPixels = Cautions.PartialBox | Cautions.Saturated | Cautions.NonFiniteSky;

    private readonly Shape half;

    public Scene(EpsfField epsf, SkyImage image, Target[] targets, Shape box, PhotometryOptions options, WorkerTeam team)
    {
        (Epsf, Image, Targets, half) = (epsf, image, targets, new(box.Y / 2, box.X / 2));
        (Boxes, Unfitted) = (new PixelBox[targets.Length], new Measurement[targets.Length]);
        team.For(targets.Length, 256, (star, _) => Survey(star));
        if (options.SkyAnnulus is var (inner, outer))
        {
            MeasureSkies(team.ForEachWorker(() => new LocalSky(image, inner, outer)), team);
        }

        Groups = new(targets, Boxes, options.Simultaneous ? epsf.Reach : null);
        for (var star = 0; star < targets.Length; star++)
        {
            ref var result = ref Unfitted[star];
            (result.Group, result.GroupSize) = (Groups.Of[star], Groups.Members(Groups.Of[star]).Length);
            result.Cautions |= double.IsFinite(result.Sky) ? 0 : Cautions.NonFiniteSky;
        }
    }

    public EpsfField Epsf { get; init; }

    public SkyImage Image { get; }

    public Target[] Targets { get; }

    /// <summary>The pixels to fit for each star. The box is empty for one that cannot be fitted.</summary>
    public PixelBox[] Boxes { get; }

    public StarGroups Groups { get; }

    public Measurement[] Unfitted { get; }

    /// <summary>How far a star may move along each axis.</summary>
    public Point Leash => new(half.X + 0.5, half.Y + 0.5);

    private void Survey(int star)
    {
        var (target, nowhere) = (Targets[star], new Point(double.NaN, double.NaN));
        var box = target.Position.IsFinite ? Image.Around(target.Position, half) : default;
        var (usable, saturated) = Count(box);

        // The wings must stand in for a saturated core, so the box grows by the core's radius.
        var most = (int)Math.Min(Epsf.Reach.X - half.X, Epsf.Reach.Y - half.Y);
        for (var growth = 0; growth < Math.Min(Math.Sqrt(saturated / Math.PI), most);)
        {
            growth++;
            box = Image.Around(target.Position, new(half.Y + growth, half.X + growth));
            (usable, saturated) = Count(box);
        }

        var hindrance = !target.Position.IsFinite ? Cautions.NonFinitePosition
            : box.IsEmpty ? Cautions.NoOverlap
            : usable == 0 ? Cautions.FullyMasked
            : usable < (target.IsForced ? 1 : 3) ? Cautions.TooFewPixels : Cautions.None;
        var isPartial = saturated > 0 || usable < (2 * half.Y + 1) * (2 * half.X + 1);
        Boxes[star] = hindrance == Cautions.None ? box : default;
        Unfitted[star] = new()
        {
            Flux = double.NaN,
            Position = nowhere,
            FluxError = double.NaN,
            PositionError = nowhere,
            FirstFlux = double.NaN,
            Sky = target.Sky,
            QFit = double.NaN,
            CFit = double.NaN,
            ReducedChiSquare = double.NaN,
            Pixels = usable,
            Cautions = hindrance | (isPartial ? Cautions.PartialBox : 0) | (saturated > 0 ? Cautions.Saturated : 0),
        };
    }

    private (int Usable, int Saturated) Count(PixelBox box)
    {
        Span<double> pixels = stackalloc double[box.Shape.X], weights = stackalloc double[box.Shape.X];
        var (usable, saturated) = (0, 0);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            saturated += Image.Read(y, box.Left, pixels, weights);
            foreach (var weight in weights)
            {
                usable += weight > 0 ? 1 : 0;
            }
        }

        return (usable, saturated);
    }

    private void MeasureSkies(LocalSky[] workers, WorkerTeam team) => team.For(Simd.Padded(Targets.Length) / Simd.Width, 16, (batch, worker) =>
    {
        var (first, count) = (batch * Simd.Width, Math.Min(Simd.Width, Targets.Length - batch * Simd.Width));
        var skies = workers[worker].Around(Targets.AsSpan(first, count));
        for (var lane = 0; lane < count; lane++)
        {
            Unfitted[first + lane].Sky = skies[lane];
        }
    });
}
