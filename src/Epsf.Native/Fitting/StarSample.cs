using Epsf.Interpolation;

namespace Epsf.Fitting;

/// <summary>
/// A caller's own fitter. For each star with a box, it sets the flux and the centre, and the status
/// if the fit failed.
/// </summary>
internal delegate void ExternalFitter(Span<StarFit> stars);

/// <summary>A set of stars and their current fluxes and centres, which fitting improves.</summary>
internal sealed class StarSample
{
    public const int MostStars = 10_000_000;

    private const int StarsPerBatch = 8, LeastBox = 5;

    private readonly WorkerTeam team;
    private readonly Point[] origins;
    private readonly int leastPixels;
    private readonly bool keepsUnconverged;
    private readonly (StarPixels Pixels, PriorLogFitter Fitter)[] workers;

    public StarSample(IReadOnlyList<Star> stars, FitOptions options, WorkerTeam team)
    {
        if (options.Parameters.Count != 3)
        {
            throw BadInput.Error($"A star has three parameters (flux, x, y), not {options.Parameters.Count}.");
        }

        if (stars.Count > MostStars)
        {
            throw BadInput.Error($"There can be at most {MostStars} stars, not {stars.Count}.");
        }

        (this.team, keepsUnconverged) = (team, options.KeepsUnconverged);
        leastPixels = Math.Max(options.Parameters.Count(parameter => !parameter.IsFixed), 1);
        origins = [.. stars.Select(star => star.Origin)];
        Cutouts = [.. stars.Select(star => star.Cutout)];
        Fits = [.. stars.Select(Start)];
        LargestCutout = Cutouts.Aggregate(new Shape(1, 1), (most, c) => new(Math.Max(most.Y, c.Shape.Y), Math.Max(most.X, c.Shape.X)));
        Links = new(stars);
        workers = team.ForEachWorker(() => (new StarPixels(LargestCutout), new PriorLogFitter(options)));
    }

    public Cutout[] Cutouts { get; }

    public StarFit[] Fits { get; }

    public Shape LargestCutout { get; }

    public LinkedViews Links { get; }

    public int Count => Fits.Length;

    /// <summary>The side of the usual fit box: twice the FWHM, odd, and at least 5 pixels.</summary>
    public static int BoxFor(double fwhm) => Math.Max((int)Math.Round(2 * fwhm) | 1, LeastBox);

    /// <summary>Fits an ePSF to every star that is not excluded, in a box or else in its whole cutout.</summary>
    public void Refit(EpsfModel epsf, Shape? box) => Refit(_ => epsf, box);

    /// <summary>A star's own ePSF, by its place and its flux as they stand.</summary>
    public IStarShape ShapeOf(int star, EpsfField epsf) => epsf.At(origins[star] + Fits[star].Center, Fits[star].Flux);

    /// <summary>Fits each star with an ePSF of its own.</summary>
    public void Refit(Func<int, IStarShape> epsfOf, Shape? box) =>
        team.For(Count, StarsPerBatch, (star, worker) => Fit(star, epsfOf(star), BoxAround(star, box), worker));

    /// <summary>The same with a box that is moved or shrunk to lie in its cutout.</summary>
    public void RefitWithin(Func<int, IStarShape> epsfOf, Shape box) =>
        team.For(Count, StarsPerBatch, (star, worker) => Fit(star, epsfOf(star), BoxWithin(star, box), worker));

    /// <summary>The same, by a caller's fitter.</summary>
    public void Refit(ExternalFitter fitter, Shape? box)
    {
        for (var star = 0; star < Count; star++)
        {
            Prepare(star, BoxAround(star, box), workers[0].Pixels);
        }

        StarFit[] proposals = [.. Fits];
        fitter(proposals);
        for (var star = 0; star < Count; star++)
        {
            if (Fits[star].Box != default)
            {
                Accept(star, proposals[star].Flux, proposals[star].Center, proposals[star].Status);
            }
        }
    }

    /// <summary>Gives the views of each linked star their mean flux, their mean place on the sky, or both.</summary>
    public void AverageLinkedViews(bool fluxes, bool centers, bool skipFailed) => Links.Average(Fits, fluxes, centers, skipFailed);

    /// <summary>Follows an ePSF that was shifted and scaled, so that each star's model stays as it was.</summary>
    public void Follow(Point shift, double scale)
    {
        foreach (ref var fit in Fits.AsSpan())
        {
            if (!fit.IsExcluded)
            {
                (fit.Center, fit.Flux) = (fit.Center + shift, fit.Flux / scale);
            }
        }
    }

    private static StarFit Start(Star star, int index) => star.Center.IsFinite && double.IsFinite(star.Flux)
        ? new() { Flux = star.Flux, Center = star.Center, IsExcluded = star.IsExcluded }
        : throw BadInput.Error(
            $"Star {index} has flux {star.Flux} and centre ({star.Center.X}, {star.Center.Y}). Give it finite ones, or leave it out.");

    /// <summary>The box centred on a star, or null if it overhangs the cutout.</summary>
    private PixelBox? BoxAround(int star, Shape? box)
    {
        var within = BoxWithin(star, box ?? Cutouts[star].Shape);
        return box is not { } size || (within.Shape == size && new Point(within.Left, within.Top) == Corner(star, size)) ? within : null;
    }

    private PixelBox BoxWithin(int star, Shape box)
    {
        var whole = Cutouts[star].Shape;
        var size = new Shape(Math.Min(box.Y, whole.Y), Math.Min(box.X, whole.X));
        var (left, top) = Corner(star, size);
        return new((int)Math.Clamp(top, 0, whole.Y - size.Y), (int)Math.Clamp(left, 0, whole.X - size.X), size);
    }

    private Point Corner(int star, Shape box) => new(Math.Ceiling(Fits[star].Center.X - box.X / 2.0), Math.Ceiling(Fits[star].Center.Y - box.Y / 2.0));

    private void Fit(int star, IStarShape epsf, PixelBox? box, int worker)
    {
        var (pixels, fitter) = workers[worker];
        pixels.Use(epsf);
        var count = Prepare(star, box, pixels);
        if (count == 0)
        {
            return;
        }

        ref var fit = ref Fits[star];
        Span<double> values = [fit.Flux, 0, 0];
        (fit.Converged, fit.Evaluations, fit.ChiSquare) = fitter.Fit(pixels, count, Cutouts[star].HasWeights, values);
        Covariance physical = default, logarithmic = default;
        fitter.Covariance(physical, logarithmic);
        (fit.Covariance, fit.InternalCovariance, fit.QFit) = (physical, logarithmic, pixels.QFit());
        Accept(star, values[0], fit.Center + new Point(values[1], values[2]), fit.Converged || keepsUnconverged ? FitStatus.Good : FitStatus.NotConverged);
    }

    /// <summary>Loads a star's box. Returns the number of pixels to fit.</summary>
    private int Prepare(int star, PixelBox? box, StarPixels pixels)
    {
        ref var fit = ref Fits[star];
        fit.Box = default;
        if (fit.IsExcluded)
        {
            return 0;
        }

        if (box is not { } within)
        {
            fit.Status = FitStatus.BoxOutsideCutout;
            return 0;
        }

        var count = pixels.Load(Cutouts[star], within, fit.Center);
        (fit.Box, fit.Status) = count >= leastPixels ? (within, FitStatus.Good) : (default, FitStatus.FullyMasked);
        return count >= leastPixels ? count : 0;
    }

    private void Accept(int star, double flux, Point center, FitStatus status)
    {
        ref var fit = ref Fits[star];
        if (!double.IsFinite(flux) || !center.IsFinite)
        {
            fit.Status = FitStatus.NotConverged;
        }
        else if (!Cutouts[star].Contains(center))
        {
            fit.Status = FitStatus.LeftCutout;
        }
        else
        {
            (fit.Flux, fit.Center, fit.Status) = (flux, center, status);
        }
    }
}
