using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>
/// Measures how much of some shapes the views' residuals hold, beyond what a view's own four parameters can imitate.
/// </summary>
/// <remarks>
/// Let A have the shapes at a view's pixels, times its flux, and let C be the covariance of the view's own fit. With
/// that fit eliminated, the shapes' amplitudes have the normal matrix AᵀWA − AᵀWJ C JᵀWA, and the right-hand side AᵀWr.
/// </remarks>
internal sealed class ResidualShapes(ViewSet views, EpsfComponents epsf, WorkerTeam team)
{
    // Threads take this many views at a time.
    private const int ViewsPerBatch = 8;

    /// <summary>The normal equations of the shapes' amplitudes in each of some views, given by their indices.</summary>
    public Evidence[] Measure(int[] chosen, Grid[] shapes)
    {
        var evidence = new Evidence[chosen.Length];
        var images = team.ForEachWorker(() => new Grid(shapes.Length + 1, views.WorkspaceOf(0).Data.Length));
        team.For(chosen.Length, ViewsPerBatch, (i, worker) =>
            evidence[i] = Measure(views[chosen[i]], shapes, views.WorkspaceOf(worker), images[worker]));
        return evidence;
    }

    /// <summary>The images are scratch space, with a row for each shape and one more.</summary>
    private Evidence Measure(View view, Grid[] shapes, ViewPixels pixels, Grid images)
    {
        var parameters = view.Fit.Parameters;
        pixels.Load(view, epsf);
        var covariance = views.Sky.Covariance(pixels.Linearize(parameters, views.Noise).Information);

        var count = shapes.Length;
        var evidence = new Evidence(count);
        var data = pixels.Data.AsSpan(0, pixels.Length);
        var weighted = images.Row(count)[..pixels.Length];
        Span<ViewParameters> withJacobian = stackalloc ViewParameters[count];
        for (var i = 0; i < count; i++)
        {
            pixels.Render(shapes[i], parameters.Flux, images.Row(i));
            withJacobian[i] = pixels.Project(images.Row(i), weighted);

            // The residual is the data less the star and the sky. The star's light is J's column for the log flux.
            var withStar = withJacobian[i].LogFlux;
            var withSky = parameters.Sky * withJacobian[i].Sky;
            evidence.Target[i] = view.Weight * (Simd.Dot(weighted, data) - withStar - withSky);
            for (var j = 0; j <= i; j++)
            {
                var overlap = Simd.Dot(weighted, images.Row(j)[..pixels.Length]);
                var imitated = withJacobian[j].Dot(covariance * withJacobian[i]);
                evidence.Normal[i * count + j] = view.Weight * (overlap - imitated);
                evidence.Normal[j * count + i] = evidence.Normal[i * count + j];
            }
        }

        return evidence;
    }
}
