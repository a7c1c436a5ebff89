using Epsf.Joint;

namespace Epsf.Variation;

/// <summary>Asks views how much of some shapes their residuals hold, beyond what their own four parameters can imitate.</summary>
internal sealed class ShapeProbe(Mixture epsf, ViewPixels[] workers, NoiseModel noise, ViewFitter fitter, WorkerTeam team)
{
    /// <summary>Views that fit badly count too, with their low weights: a whole frame may, until its seeing is found.</summary>
    public static bool CanTell(View view) => !view.IsDropped && view.Rejection is not (Rejection.NoStar or Rejection.Masked or Rejection.LeftCutout);

    public Evidence[] Ask(View[] views, Grid[] shapes)
    {
        var answers = new Evidence[views.Length];
        var scratch = team.ForEachWorker(() => new Grid(shapes.Length + 1, workers[0].Data.Length));
        team.For(views.Length, 8, (i, worker) => answers[i] = Ask(views[i], shapes, workers[worker], scratch[worker]));
        return answers;
    }

    private Evidence Ask(View view, Grid[] shapes, ViewPixels pixels, Grid images)
    {
        pixels.Load(view, epsf);
        pixels.Evaluate(view.Own);
        var (covariance, evidence, n) = (fitter.Covariance(pixels.Weigh(view.Own, noise).Information), new Evidence(shapes.Length), shapes.Length);
        Span<Quad> imitations = stackalloc Quad[n];
        var weighted = images.Row(n)[..pixels.Length];
        for (var i = 0; i < n; i++)
        {
            pixels.Render(shapes[i], view.Flux, images.Row(i));
            var products = imitations[i] = pixels.Project(images.Row(i), weighted);
            var residual = Simd.Dot(weighted, pixels.Data.AsSpan(0, weighted.Length)) - products[0] - view.Own[3] * products[3];
            evidence.Target[i] = view.Weight * residual;
            for (var j = 0; j <= i; j++)
            {
                evidence.Normal[i * n + j] = evidence.Normal[j * n + i] =
                    view.Weight * (Simd.Dot(weighted, images.Row(j)[..weighted.Length]) - Vector256.Dot(imitations[j], covariance * products));
            }
        }

        return evidence;
    }
}
