using System.Collections;
using Epsf.Joint.Basis;
using Epsf.Variation;

namespace Epsf.Joint.Views;

/// <summary>
/// The views as they stand, with the noise model, the sky's prior and the ties that follow from them. Only this class
/// changes any of that. What it hands out is immutable, and the other classes of this folder only compute new values.
/// </summary>
internal sealed class ViewSet : IReadOnlyList<View>
{
    // After a change of the weights, a view is already close to its best fit.
    private const int RefitSteps = 2;

    // Threads take this many views at a time.
    private const int ViewsPerBatch = 8;

    private readonly View[] views;
    private readonly double fwhm;
    private readonly WorkerTeam team;
    private readonly ViewPixels[] workspaces;
    private readonly NoiseEstimator noiseEstimator;
    private readonly Ties ties;

    /// <param name="first">The views with their first guesses. At least one must be in use.</param>
    /// <param name="linkage">Which views are of one star.</param>
    /// <param name="axes">The ePSF's B-splines.</param>
    /// <param name="fwhm">The ePSF's narrowest width.</param>
    /// <param name="peak">The peak of the first ePSF.</param>
    /// <param name="team">The threads.</param>
    public ViewSet(IEnumerable<View> first, Linkage linkage, SplineAxes axes, double fwhm, double peak, WorkerTeam team)
    {
        this.fwhm = fwhm;
        this.team = team;
        views = [.. first];
        workspaces = team.ForEachWorker(() => new ViewPixels(axes));
        noiseEstimator = new NoiseEstimator(views, team);
        ties = new Ties(linkage, views);
        Linkage = linkage;
        Noise = NoiseModel.First(peak);
        Sky = SkyPrior.First(views, peak);
    }

    public Linkage Linkage { get; }

    public NoiseModel Noise { get; private set; }

    public SkyPrior Sky { get; private set; }

    /// <summary>The distortion that the ties allow for, if any.</summary>
    public Distortion? Distortion { get; private set; }

    /// <summary>The correction to each frame of linked views.</summary>
    public IEnumerable<FrameOffset> FrameOffsets => ties.FrameOffsets;

    public int Count => views.Length;

    public View this[int index] => views[index];

    /// <summary>Scratch space for one of the team's threads. Nothing in it lasts from one view to the next.</summary>
    public ViewPixels WorkspaceOf(int worker) => workspaces[worker];

    /// <summary>Fits each view on its own to the ePSF, with at most some number of Gauss-Newton steps.</summary>
    public void Fit(EpsfComponents epsf, int mostSteps)
    {
        var fitter = new ViewFitter(epsf, Noise, Sky, fwhm, mostSteps);
        team.For(views.Length, ViewsPerBatch, (i, worker) =>
        {
            if (!views[i].IsDropped)
            {
                views[i] = fitter.Fit(views[i], workspaces[worker], noiseEstimator.SamplesOf(i));
            }
        });
    }

    /// <summary>Estimates the noise model from the residuals of the last fit.</summary>
    /// <param name="isFirst">Whether the ePSF is still only a guess.</param>
    public void EstimateNoise(bool isFirst) => Noise = noiseEstimator.Estimate(Noise, views, isFirst);

    /// <summary>
    /// Renews the noise model and each frame's noise, refits the views under those, and then renews their weights,
    /// their rejections and the scatter of their skies.
    /// </summary>
    /// <param name="epsf">The ePSF that the views were last fitted to.</param>
    /// <param name="isFirst">Whether it is still only a guess.</param>
    public void UpdateNoiseAndWeights(EpsfComponents epsf, bool isFirst = false)
    {
        EstimateNoise(isFirst);
        foreach (var (i, factor) in FrameNoise.Changes(views, Linkage.Frames))
        {
            views[i] = views[i] with { NoiseFactor = views[i].NoiseFactor * factor };
        }

        Fit(epsf, RefitSteps);
        ViewWeights.Reweighed(views).CopyTo(views, 0);
        ViewWeights.RequireStars(views);
        Sky = Sky.WithScatterOf(views);
    }

    /// <summary>Renews each view's tie to its star, from the views' own fits.</summary>
    public void UpdateTies()
    {
        foreach (var (i, tie) in ties.Solve(views, Sky).Index())
        {
            views[i] = views[i] with { Tie = tie };
        }
    }

    /// <summary>Sets the distortion that the ties allow for from their next update on.</summary>
    public void SetDistortion(Distortion distortion)
    {
        Distortion = distortion;
        ties.AllowFor(distortion, views);
    }

    /// <summary>Sets the value of each of the ePSF's terms in every view.</summary>
    public void SetFactors(Func<View, double[]> factorsOf)
    {
        for (var i = 0; i < views.Length; i++)
        {
            views[i] = views[i] with { Factors = factorsOf(views[i]) };
        }
    }

    /// <summary>Sets the ePSF's peak, which the noise model is scaled by.</summary>
    public void SetEpsfPeak(double peak) => Noise = Noise with { Peak = peak };

    /// <summary>Sets the mean of the skies, which is solved for with the ePSF.</summary>
    public void SetMeanSky(double sky) => Sky = Sky with { Mean = sky };

    public IEnumerator<View> GetEnumerator() => views.AsEnumerable().GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
