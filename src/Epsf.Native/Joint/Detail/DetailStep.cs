using Epsf.Joint.Basis;
using Epsf.Joint.Equations;
using Epsf.Joint.Views;

namespace Epsf.Joint.Detail;

/// <summary>
/// Solves for what the modes cannot follow: rings, spikes and sharp edges. This detail is a spline on fine knots,
/// which all stars share. It says little about any star's flux or place, so the stars are held, and the equations are
/// banded.
/// </summary>
internal sealed class DetailStep
{
    // Detail that would lower χ² by less than this is not worth its finer knots. Noise alone gives up to about 5.
    private const double LeastGain = 40;

    private readonly SplineAxes axes;
    private readonly ViewSet views;
    private readonly PatchWaves waves;
    private readonly WorkerTeam team;
    private readonly ViewPixels[] workspaces;

    /// <param name="axes">The detail's B-splines.</param>
    /// <param name="views">The views, fitted to the modes. They are only read.</param>
    /// <param name="team">The threads.</param>
    public DetailStep(SplineAxes axes, ViewSet views, WorkerTeam team)
    {
        this.axes = axes;
        this.views = views;
        this.team = team;
        waves = new PatchWaves(axes.Shape);
        workspaces = [new ViewPixels(axes), new ViewPixels(axes)];
    }

    /// <summary>Renews the ePSF's detail, if some stars show any. Returns the χ² of the change.</summary>
    /// <param name="stars">The indices of each star's views.</param>
    /// <param name="epsf">The ePSF.</param>
    public double Solve(IReadOnlyList<int[]> stars, EpsfComponents epsf)
    {
        var halves = Halves(stars);
        var whole = epsf.On(axes);
        var current = epsf.Detail?.Coefficients ?? new Grid(axes.Shape);
        ResidualSums[] sums = [new(axes.Shape), new(axes.Shape)];
        ForEachView(halves, whole, (half, view, pixels) => sums[half].Add(view, pixels));

        var prior = new DetailPrior(axes, waves, sums, current);
        if (!(prior.ExpectedGain > LeastGain))
        {
            return 0;
        }

        // The residuals are those from the current detail, so g = BᵀW r + H c.
        var information = SumInformation(halves, whole);
        var target = information.Multiply(current);
        Array.ForEach(sums, half => Simd.AddScaled(target.Values, 1, half.Residual.Values));
        var solved = new DetailEquations(waves, prior, information).Solve(target, team);
        epsf.Detail = new EpsfDetail(axes, solved, prior.ErrorVariance());

        var change = solved.Clone();
        Simd.AddScaled(change.Values, -1, current.Values);
        return Simd.Dot(change.Values, information.Multiply(change).Values);
    }

    /// <summary>Takes the <see cref="Ripples"/> out of an ePSF with detail. The views then need new fits.</summary>
    public void RemoveRipples(EpsfComponents epsf) =>
        Simd.AddScaled(epsf.Detail!.Coefficients.Values, -1, Ripples.In(epsf.Merged().Typical, axes).Values);

    /// <summary>The views in use, in two halves of about equal influence. A star's views stay together.</summary>
    private List<View>[] Halves(IReadOnlyList<int[]> stars)
    {
        List<View>[] halves = [[], []];
        var influences = new double[2];
        var used = stars.Select(star => star.Select(i => views[i]).Where(view => view.IsUsed).ToArray());
        foreach (var star in used.OrderByDescending(star => star.Sum(view => view.Influence)))
        {
            var lighter = influences[0] <= influences[1] ? 0 : 1;
            halves[lighter].AddRange(star);
            influences[lighter] += star.Sum(view => view.Influence);
        }

        return halves;
    }

    /// <summary>
    /// A spike that the ePSF lacks is an outlier in every view. So here an outlier's weight falls only as the square of
    /// its residual, and not as the fourth power. Many views that agree then stay significant, however far off.
    /// </summary>
    private static void SoftenWeights(ViewPixels pixels)
    {
        for (var at = 0; at < pixels.Length; at += Simd.Width)
        {
            var product = Simd.Load(pixels.Weights, at) * Simd.Load(pixels.Precision, at);
            Simd.Store(Vector.SquareRoot(product), pixels.Weights, at);
        }
    }

    private BandedInformation SumInformation(List<View>[] halves, EpsfComponents whole)
    {
        PixelInformation[] sums = [new(axes), new(axes)];
        ForEachView(halves, whole, (half, view, pixels) =>
            sums[half].Add(pixels, view.Weight * view.Tie.Best.Flux * view.Tie.Best.Flux));
        sums[0].Add(sums[1]);
        return new BandedInformation(sums[0], axes.Shape);
    }

    /// <summary>Linearises each view, and hands it on with the number of its half. A half has one thread.</summary>
    private void ForEachView(List<View>[] halves, EpsfComponents whole, Action<int, View, ViewPixels> use)
    {
        // The views are taken in rounds, so that the caller can stop the job between them.
        const int ViewsPerRound = 256;
        for (var first = 0; first < halves.Max(half => half.Count); first += ViewsPerRound)
        {
            team.For(halves.Length, 1, (half, _) =>
            {
                var pixels = workspaces[half];
                foreach (var view in halves[half].Skip(first).Take(ViewsPerRound))
                {
                    pixels.Load(view, whole);
                    pixels.Linearize(view.Tie.Best, views.Noise);
                    SoftenWeights(pixels);
                    use(half, view, pixels);
                }
            });
        }
    }
}
