using Epsf.Fitting;
using Epsf.Joint.Views;

namespace Epsf.Joint;

/// <summary>
/// Finds the Gaussian that is most like the stars, and each view's flux, centre and sky, from moments under one
/// Gaussian window. It needs no ePSF, and ignores the fluxes that the caller gave.
/// </summary>
internal static class GaussianGuess
{
    // The rounds in which the window closes in on the stars' shape.
    private const int Rounds = 9;

    // In the first few it is still so wide that it would be drawn to a neighbour, so it stays on the given centre.
    private const int UnmovedRounds = 3;

    // After those, it takes this many steps toward the star, each of which leaves a small part of the distance.
    private const int CenteringSteps = 3;

    // The window draws the centroid about halfway to its own centre, so a step is up to this many times the offset.
    private const double CenteringGain = 1.6;

    // The median shape of about this many stars is good enough to start from.
    private const int MostStars = 200;

    // In pixels². The window is wider than the stars by this, so that it covers several pixels of a sharp one.
    private const double WindowMargin = 0.3;

    // In pixels². No ePSF is narrower than this, since a pixel alone gives 1/12.
    private const double LeastVariance = 0.13;

    // The first window's σ is this fraction of the cutout, but at least the second number of pixels.
    private const double FirstWindowInCutouts = 0.25;
    private const double LeastFirstWindow = 1.5;

    // Threads take this many views at a time.
    private const int ViewsPerBatch = 8;

    /// <summary>The Gaussian's covariance, and the views with first parameters. One with no light is dropped.</summary>
    public static (Matrix2 Covariance, View[] Views) Make(View[] views, WorkerTeam team)
    {
        var withSkies = Changed(views, WithBorderSky, team);
        var covariance = MeasureShape([.. withSkies.Where(view => !view.IsDropped)], team);
        return (covariance, Changed(withSkies, view => WithFluxAndCenter(view, covariance), team));
    }

    /// <summary>The views, with a change made to each that is not dropped.</summary>
    private static View[] Changed(View[] views, Func<View, View> change, WorkerTeam team)
    {
        var changed = new View[views.Length];
        team.For(views.Length, ViewsPerBatch, (i, _) => changed[i] = views[i].IsDropped ? views[i] : change(views[i]));
        return changed;
    }

    private static Matrix2 MeasureShape(View[] views, WorkerTeam team)
    {
        // The window starts wide. A narrow one would settle on one lobe of a star, or on a doughnut's rim.
        var cutoutSize = views.Max(view => view.Cutout.Shape.Shorter);
        var widest = Math.Pow(Math.Max(FirstWindowInCutouts * cutoutSize, LeastFirstWindow), 2);
        var covariance = Matrix2.Isotropic(widest);

        var sample = BrightSample(views, WindowFor(covariance));
        var spreads = new Matrix2?[sample.Length];
        for (var round = 0; round < Rounds; round++)
        {
            var window = WindowFor(covariance);
            var steps = round < UnmovedRounds ? 0 : CenteringSteps;
            team.For(sample.Length, ViewsPerBatch, (i, _) =>
                spreads[i] = Find(sample[i], window, steps)?.Moments.Spread);
            Matrix2[] found = [.. spreads.OfType<Matrix2>()];
            if (found.Length > 0)
            {
                // The inverse covariance of a Gaussian under a window is the sum of the two inverses.
                var seen = Median(found).WithEigenvalues(LeastVariance / 2, widest);
                covariance = (seen.Inverse - window.Inverse).WithEigenvalues(1 / widest, 1 / LeastVariance).Inverse;
            }
        }

        return covariance;
    }

    /// <summary>Some of the brighter half of the views, so that empty cutouts do not set the shape.</summary>
    private static View[] BrightSample(View[] views, Matrix2 window)
    {
        // Two more than half leaves a few stars for the median in even the smallest sample.
        var count = (views.Length + 1) / 2 + 2;
        var byLight = views.OrderByDescending(view => WindowedMoments.Of(view, view.Center, window).Sum);
        View[] brighter = [.. byLight.Take(count)];
        var step = 1 + brighter.Length / MostStars;
        return [.. brighter.Where((_, rank) => rank % step == 0)];
    }

    private static Matrix2 Median(Matrix2[] spreads)
    {
        var cross = spreads.Median(spread => spread.XY);
        return new Matrix2(spreads.Median(spread => spread.XX), cross, cross, spreads.Median(spread => spread.YY));
    }

    private static Matrix2 WindowFor(Matrix2 covariance) => covariance + Matrix2.Isotropic(WindowMargin);

    private static View WithFluxAndCenter(View view, Matrix2 covariance)
    {
        var window = WindowFor(covariance);
        if (Find(view, window, CenteringSteps) is not var (center, moments))
        {
            return view.Dropped(Rejection.NoStar);
        }

        // A window W passes the fraction √(|W| / |C + W|) of a Gaussian with covariance C.
        var flux = moments.Sum * Math.Sqrt((covariance + window).Determinant / window.Determinant);
        return view with { Fit = new ViewFit(new ViewParameters(Math.Log(flux), center, view.Fit.Parameters.Sky)) };
    }

    /// <summary>Walks the window toward the star. Returns null if there is no light under it.</summary>
    private static (Point Center, WindowedMoments Moments)? Find(View view, Matrix2 window, int steps)
    {
        var longestStep = Math.Sqrt(window.Trace / 2);
        var center = view.Center;
        var moments = default(WindowedMoments);
        for (var step = 0; step <= steps; step++)
        {
            moments = WindowedMoments.Of(view, center, window);
            if (!(moments.Sum > 0))
            {
                return null;
            }

            center += Math.Min(CenteringGain, longestStep / moments.Offset.Length) * moments.Offset;
        }

        return (center, moments);
    }

    private static View WithBorderSky(View view) =>
        view with { Fit = new ViewFit(view.Fit.Parameters.WithSky(BorderMedian(view.Cutout))) };

    private static double BorderMedian(Cutout cutout)
    {
        var (rows, columns) = cutout.Shape;
        List<double> border = [];
        for (var y = 0; y < rows; y++)
        {
            var isEdgeRow = y == 0 || y == rows - 1;
            for (var x = 0; x < columns; x += isEdgeRow ? 1 : columns - 1)
            {
                border.Add(cutout[y, x]);
            }
        }

        border.RemoveAll(double.IsNaN);
        return border.Count > 0 ? Sorting.PartitionToMedian(border.ToArray()) : 0;
    }
}
