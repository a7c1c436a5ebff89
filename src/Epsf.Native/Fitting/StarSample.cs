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
    /// <summary>The limit on stars. It is far above any real sample, and refuses a count that is nonsense.</summary>
    public const int MostStars = 10_000_000;

    // One fit takes only microseconds, so a thread takes this many stars at a time.
    private const int StarsPerBatch = 8;

    // The side of the usual fit box, in FWHMs. It holds nearly all the information about a star's centre.
    private const double BoxPerFwhm = 2;

    // A smaller box than this leaves too few pixels for three parameters, if some are masked.
    private const int LeastBox = 5;

    private readonly WorkerTeam team;
    private readonly Point[] origins;
    private readonly int leastPixels;
    private readonly bool keepsUnconverged;
    private readonly (StarPixels Pixels, PriorLogFitter Fitter)[] workers;

    public StarSample(IReadOnlyList<Star> stars, FitOptions options, WorkerTeam team)
    {
        if (options.Parameters.Count != StarPixels.ParameterCount)
        {
            throw BadInput.Error($"A star has three parameters (flux, x, y), not {options.Parameters.Count}.");
        }

        if (stars.Count > MostStars)
        {
            throw BadInput.Error($"There can be at most {MostStars} stars, not {stars.Count}.");
        }

        this.team = team;
        keepsUnconverged = options.KeepsUnconverged;
        leastPixels = Math.Max(options.Parameters.Count(parameter => !parameter.IsFixed), 1);
        origins = [.. stars.Select(star => star.Origin)];
        Cutouts = [.. stars.Select(star => star.Cutout)];
        Fits = [.. stars.Select(Start)];
        LargestCutout = new Shape(
            Cutouts.Select(cutout => cutout.Shape.Y).DefaultIfEmpty(1).Max(),
            Cutouts.Select(cutout => cutout.Shape.X).DefaultIfEmpty(1).Max());
        Links = new(stars);
        workers = team.ForEachWorker(() => (new StarPixels(LargestCutout), new PriorLogFitter(options)));
    }

    public Cutout[] Cutouts { get; }

    public StarFit[] Fits { get; }

    /// <summary>The smallest shape that holds every cutout.</summary>
    public Shape LargestCutout { get; }

    public LinkedViews Links { get; }

    public int Count => Fits.Length;

    /// <summary>The side of the usual fit box: twice the FWHM, odd, and at least 5 pixels.</summary>
    public static int BoxFor(double fwhm) => Math.Max((int)Math.Round(BoxPerFwhm * fwhm) | 1, LeastBox);

    /// <summary>Fits an ePSF to every star that is not excluded, in a box or else in its whole cutout.</summary>
    public void Refit(EpsfModel epsf, Shape? box) => Refit(_ => epsf, box);

    /// <summary>The ePSF for a star's current place and flux.</summary>
    public IStarShape ShapeOf(int star, EpsfField epsf) => epsf.At(origins[star] + Fits[star].Center, Fits[star].Flux);

    /// <summary>Fits each star with an ePSF of its own.</summary>
    public void Refit(Func<int, IStarShape> epsfOf, Shape? box) =>
        team.For(Count, StarsPerBatch, (star, worker) => Fit(star, epsfOf(star), BoxAround(star, box), worker));

    /// <summary>Fits each star with an ePSF of its own, in a box that is moved or shrunk to fit its cutout.</summary>
    public void RefitWithin(Func<int, IStarShape> epsfOf, Shape box) =>
        team.For(Count, StarsPerBatch, (star, worker) => Fit(star, epsfOf(star), BoxWithin(star, box), worker));

    /// <summary>Fits the stars with the caller's own fitter.</summary>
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
    public void AverageLinkedViews(bool fluxes, bool centers, bool skipFailed) =>
        Links.Average(Fits, fluxes, centers, skipFailed);

    /// <summary>Adjusts the stars to an ePSF that was shifted and scaled, so that their models stay the same.</summary>
    public void Follow(Point shift, double scale)
    {
        foreach (ref var fit in Fits.AsSpan())
        {
            if (!fit.IsExcluded)
            {
                fit.Center += shift;
                fit.Flux /= scale;
            }
        }
    }

    private static StarFit Start(Star star, int index)
    {
        if (!star.Center.IsFinite || !double.IsFinite(star.Flux))
        {
            throw BadInput.Error(
                $"Star {index} has flux {star.Flux} and centre ({star.Center.X}, {star.Center.Y}). "
                + "Give it finite ones, or leave it out.");
        }

        return new() { Flux = star.Cutout.UsableFlux(star.Flux), Center = star.Center, IsExcluded = star.IsExcluded };
    }

    /// <summary>The box centred on a star, or null if it would reach outside the cutout.</summary>
    /// <remarks>If no size is given, the box is the whole cutout.</remarks>
    private PixelBox? BoxAround(int star, Shape? box)
    {
        if (box is not { } size)
        {
            return new PixelBox(0, 0, Cutouts[star].Shape);
        }

        var within = BoxWithin(star, size);
        var isCentered = new Point(within.Left, within.Top) == CenteredCorner(star, size);
        return within.Shape == size && isCentered ? within : null;
    }

    /// <summary>The box centred on a star, then shrunk and moved as much as it must be to lie in the cutout.</summary>
    private PixelBox BoxWithin(int star, Shape box)
    {
        var whole = Cutouts[star].Shape;
        var size = new Shape(Math.Min(box.Y, whole.Y), Math.Min(box.X, whole.X));
        var corner = CenteredCorner(star, size);
        var top = (int)Math.Clamp(corner.Y, 0, whole.Y - size.Y);
        var left = (int)Math.Clamp(corner.X, 0, whole.X - size.X);
        return new(top, left, size);
    }

    /// <summary>The first pixel of a box that is centred on a star.</summary>
    private Point CenteredCorner(int star, Shape box)
    {
        var center = Fits[star].Center;
        return new(Math.Ceiling(center.X - box.X / 2.0), Math.Ceiling(center.Y - box.Y / 2.0));
    }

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
        var outcome = fitter.Fit(pixels, count, Cutouts[star].HasWeights, values);
        fit.Converged = outcome.Converged;
        fit.Evaluations = outcome.Evaluations;
        fit.ChiSquare = outcome.ChiSquare;
        fit.QFit = pixels.QFit();

        Covariance physical = default;
        Covariance logarithmic = default;
        fitter.Covariance(physical, logarithmic);
        fit.Covariance = physical;
        fit.InternalCovariance = logarithmic;

        var center = fit.Center + new Point(values[StarPixels.X], values[StarPixels.Y]);
        var status = fit.Converged || keepsUnconverged ? FitStatus.Good : FitStatus.NotConverged;
        Accept(star, values[StarPixels.Flux], center, status);
    }

    /// <summary>Loads a star's box and sets its status. Returns the number of pixels to fit, or 0 for no fit.</summary>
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
        if (count < leastPixels)
        {
            fit.Status = FitStatus.FullyMasked;
            return 0;
        }

        fit.Box = within;
        fit.Status = FitStatus.Good;
        return count;
    }

    /// <summary>Stores a fit's result. If the result is unusable, only the star's status changes.</summary>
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
            fit.Flux = flux;
            fit.Center = center;
            fit.Status = status;
        }
    }
}
