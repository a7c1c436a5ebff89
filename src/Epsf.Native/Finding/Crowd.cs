using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The sources of a field and its exposures, with the steps that bring them into agreement.</summary>
/// <remarks>After each public method, every exposure's residuals are those of the present sources.</remarks>
internal sealed class Crowd
{
    // An error of the ePSF is much the same over this share of a star's area.
    private const double AreaOfOneError = 0.25;

    // Stars too faint to find change the shapes of those in a crowd by about this many times what noise does.
    private const double ShapeErrorInCrowd = 2;

    private readonly WorkerTeam team;
    private readonly List<Source> sources = [];
    private readonly Jacobian jacobian = new();

    /// <summary>Starts with no sources, and a first sky.</summary>
    public Crowd(Shape field, IEnumerable<FieldImage> images, WorkerTeam team)
    {
        this.team = team;
        Field = field;
        Exposures = [.. images.Select(image => new Exposure(image, team))];
        foreach (var exposure in Exposures)
        {
            exposure.Sky.Update(exposure.Residuals, exposure.Weights, isFirst: true, team);
            exposure.Noise.Start();
            exposure.WeighByNoise(isForDetection: true, team);
        }
    }

    public Shape Field { get; }

    public Exposure[] Exposures { get; }

    public IReadOnlyList<Source> Sources => sources;

    /// <summary>The pixels of the detector that were found to be hot or cold, if the exposures can show that.</summary>
    public bool[]? HotPixels { get; private set; }

    /// <summary>The typical width of a star, in pixels.</summary>
    public double Width => Sorting.PartitionToMedian(Array.ConvertAll(Exposures, exposure => exposure.Footprint.Width));

    /// <summary>Adds sources that are only guesses, and weighs the pixels as if the ePSF were rough.</summary>
    public void Start(IEnumerable<Source> first)
    {
        Add(first);
        foreach (var exposure in Exposures)
        {
            exposure.WeighByNoise(isForDetection: true, team);
            ErrorProfile.First(exposure).Weaken(exposure, exposure.Placed(sources), repeats: 1, team);
        }
    }

    public void Add(IEnumerable<Source> more)
    {
        sources.AddRange(more);
        Subtract();
    }

    public void Remove(IEnumerable<Source> some)
    {
        sources.RemoveAll(some.ToHashSet().Contains);
        Subtract();
    }

    /// <summary>Brings the residuals up to date, after a caller has changed some sources or a scale.</summary>
    public void Subtract()
    {
        foreach (var exposure in Exposures)
        {
            exposure.Subtract(sources, team);
        }
    }

    /// <summary>The equations of some of the sources, with all the others held.</summary>
    public CrowdEquations EquationsOf(IReadOnlyList<Source> some) => new(some, Exposures, team, jacobian);

    /// <summary>Moves all the sources by one Gauss-Newton step.</summary>
    public void Step()
    {
        CrowdStep.Take(sources, EquationsOf(sources), Width);
        Subtract();
    }

    /// <summary>Removes the sources below a threshold, or takes a step if none is. Returns whether any was.</summary>
    public bool Prune(double threshold)
    {
        var equations = EquationsOf(sources);
        Pruning.Judge(sources, equations, Width, team);
        var hasRemoved = Pruning.Remove(sources, equations, threshold, Width) > 0;
        if (!hasRemoved)
        {
            CrowdStep.Take(sources, equations, Width);
        }

        Subtract();
        return hasRemoved;
    }

    /// <summary>Matches each exposure's ePSF, flux scale and map to its bright stars, and returns them.</summary>
    public BrightStars[] Calibrate()
    {
        var found = new BrightStars[Exposures.Length];
        foreach (var (i, exposure) in Exposures.Index())
        {
            found[i] = BrightStars.Fit(exposure, sources, exposure.Given.MatchSeeing, team);
            exposure.Scale = found[i].Scale() ?? exposure.Scale;
            if (Exposures.Length > 1)
            {
                // The maps come from rough centres. Exposures that disagree would make one star look like two.
                exposure.Map = exposure.Map.Then(new PlaceCorrection(found[i], exposure.Shape));
            }

            if (exposure.Given.MatchSeeing)
            {
                exposure.UseEpsf(found[i].Epsf, team);
            }
        }

        Subtract();
        return found;
    }

    /// <summary>Measures each exposure's sky, noise and ePSF's error, and weighs its pixels by those.</summary>
    public void WeighForDetection()
    {
        var with = new double[sources.Count];
        var without = new double[sources.Count];
        foreach (var exposure in Exposures)
        {
            var stars = UpdateSkyAndNoise(exposure, isForDetection: true);

            // Every exposure has much the same errors in its ePSF, so more of them do not average those away.
            var repeats = Exposures.Length * Math.Max(AreaOfOneError * exposure.Footprint.Area, 1);
            var profile = ErrorProfile.Measure(exposure, stars);
            profile.Weaken(exposure, stars, repeats, team);
            team.For(stars.Length, batch: 64, (star, _) =>
            {
                var information = profile.InformationOn(stars[star], exposure, repeats);
                with[star] += information.With;
                without[star] += information.Without;
            });
        }

        foreach (var (star, source) in sources.Index())
        {
            source.OwnErrorFactor = with[star] > 0 ? Math.Sqrt(without[star] / with[star]) : 1;
        }
    }

    /// <summary>Measures each exposure's sky and noise, and weighs its pixels by the noise alone.</summary>
    /// <remarks>
    /// Photon noise makes a bright star's fit nearly a sum of its pixels, which an error of the ePSF hardly changes.
    /// Less weight on the core would turn each change of seeing into one of flux.
    /// </remarks>
    public void WeighForFitting()
    {
        foreach (var exposure in Exposures)
        {
            UpdateSkyAndNoise(exposure, isForDetection: false);
        }
    }

    /// <summary>Masks the hot pixels that the residuals show.</summary>
    public void MaskHotPixels()
    {
        HotPixels = Finding.HotPixels.Find(Exposures, HotPixels, Field);
        foreach (var exposure in HotPixels is null ? [] : Exposures)
        {
            exposure.Mask(HotPixels!);
        }
    }

    /// <summary>Marks the broad objects. There are none in a crowd, where a broad source is several stars.</summary>
    public void MarkBroadObjects()
    {
        var apart = sources.FindAll(source => !IsInCrowd(source));
        SourceShape.Measure(apart, Exposures, team);
        sources.ForEach(source => source.IsOneBroadObject = false);
        apart.ForEach(source => source.IsOneBroadObject = source.Shape.IsExtended);
    }

    public void MeasureShapes()
    {
        SourceShape.Measure(sources, Exposures, team);
        foreach (var source in sources.Where(IsInCrowd))
        {
            source.Shape = source.Shape with { Error = ShapeErrorInCrowd * source.Shape.Error };
        }
    }

    private bool IsInCrowd(Source source) => Array.Exists(Exposures, exposure =>
        exposure.Map.At(source.Place) is { IsFinite: true } place && exposure.Noise.IsCrowded(place));

    private PlacedStar[] UpdateSkyAndNoise(Exposure exposure, bool isForDetection)
    {
        var stars = exposure.Placed(sources);
        exposure.Sky.Update(exposure.Residuals, exposure.Weights, isFirst: false, team);
        exposure.Noise.Update(exposure, stars, team);
        exposure.WeighByNoise(isForDetection, team);
        return stars;
    }
}
