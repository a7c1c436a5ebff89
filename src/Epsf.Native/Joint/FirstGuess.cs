using Epsf.Building;
using Epsf.Fitting;
using Epsf.Gridpoints;

namespace Epsf.Joint;

/// <summary>The stars' typical shape, and each one's flux, centre and sky, from moments under one Gaussian window.</summary>
internal static class FirstGuess
{
    private const int Rounds = 9, UnmovedRounds = 3, MostStars = 200, CenteringSteps = 3;

    // In pixels². The window is wider than the stars by the first, and no ePSF is narrower than the second.
    private const double WindowMargin = 0.3, LeastVariance = 0.13;

    /// <summary>The oversampling of <see cref="Stack"/>.</summary>
    public static Shape StackStep => new(2, 2);

    /// <summary>Sets each view's parameters, and returns the covariance of the Gaussian that is most like the stars.</summary>
    public static Matrix2 Make(View[] views, WorkerTeam team)
    {
        View[] live = [.. views.Where(view => !view.IsDropped)];
        team.For(live.Length, 16, (i, _) => live[i].Own = live[i].Own.WithElement(3, BorderMedian(live[i].Cutout)));
        var widest = Math.Pow(Math.Max(live.Max(view => view.Cutout.Shape.Shorter) / 4.0, 1.5), 2);

        // The window starts wide and closes in. A narrow one would settle on one lobe of a star, or on a doughnut's rim.
        var shape = Matrix2.Isotropic(widest);

        // The brighter half, so that empty cutouts do not set the shape.
        View[] ranked = [.. live.OrderByDescending(view => Moments(view, view.Center, Window(shape)).Sum).Take((live.Length + 1) / 2 + 2)];
        View[] sample = [.. ranked.Where((_, i) => i % (1 + ranked.Length / MostStars) == 0)];
        var spreads = new Matrix2?[sample.Length];
        for (var round = 0; round < Rounds; round++)
        {
            var (window, steps) = (Window(shape), round < UnmovedRounds ? 0 : CenteringSteps);
            team.For(sample.Length, 8, (i, _) => spreads[i] = Center(sample[i], shape, steps)?.Spread);
            Matrix2[] found = [.. spreads.OfType<Matrix2>()];
            if (found.Length > 0)
            {
                // A Gaussian under a window has the inverse covariance of both, added.
                double Median(Func<Matrix2, double> part) => Sorting.PartitionToMedian(Array.ConvertAll(found, m => part(m)));
                var seen = new Matrix2(Median(m => m.XX), Median(m => m.XY), Median(m => m.XY), Median(m => m.YY)).WithEigenvalues(LeastVariance / 2, widest);
                shape = (seen.Inverse - window.Inverse).WithEigenvalues(1 / widest, 1 / LeastVariance).Inverse;
            }
        }

        team.For(live.Length, 16, (i, _) =>
        {
            if (Center(live[i], shape, CenteringSteps) is { } star)
            {
                var flux = star.Sum * Math.Sqrt((shape + Window(shape)).Determinant / Window(shape).Determinant);
                live[i].Own = Vector256.Create(Math.Log(flux), star.Center.X, star.Center.Y, live[i].Own[3]);
            }
            else
            {
                live[i].Drop(Rejection.NoStar);
            }
        });
        return shape;
    }

    /// <summary>The median of some of the views, as they have been placed. Null if it holds no light.</summary>
    public static Grid? Stack(View[] views)
    {
        Star[] placed = [.. views.Where(view => view.IsUsed).OrderBy(view => view.Flux).Select(view => new Star(view.Cutout, view.Flux, view.Center))];
        var stack = EpsfBuilder.Stack([.. placed.Where((_, i) => i % (1 + placed.Length / MostStars) == 0)], StackStep, null, GridpointEstimation.Median, updates: 2, threads: 1);
        return stack.Values.ToArray().Sum() > 0 ? stack : null;
    }

    private static Matrix2 Window(Matrix2 shape) => shape + Matrix2.Isotropic(WindowMargin);

    /// <summary>Walks the window to the star. Null if there is no light under it.</summary>
    private static (double Sum, Point Center, Matrix2 Spread)? Center(View view, Matrix2 shape, int steps)
    {
        var (window, center) = (Window(shape), view.Center);
        for (var step = 0; ; step++)
        {
            var (sum, offset, spread) = Moments(view, center, window);
            if (!(sum > 0))
            {
                return null;
            }

            // The window draws the centroid about halfway to its own centre.
            center += Math.Min(1.6, Math.Sqrt(window.Trace / 2) / offset.Length) * offset;
            if (step == steps)
            {
                return (sum, center, spread);
            }
        }
    }

    private static (double Sum, Point Offset, Matrix2 Spread) Moments(View view, Point center, Matrix2 window)
    {
        var (inverse, shape, sky) = (window.Inverse, view.Cutout.Shape, view.Own[3]);
        var (sum, first, second) = (0.0, default(Point), default(Matrix2));
        double reachX = 4 * Math.Sqrt(window.XX), reachY = 4 * Math.Sqrt(window.YY);
        for (var y = (int)Math.Clamp(center.Y - reachY + 1, 0, shape.Y); y < Math.Min(center.Y + reachY, shape.Y); y++)
        {
            for (var x = (int)Math.Clamp(center.X - reachX + 1, 0, shape.X); x < Math.Min(center.X + reachX, shape.X); x++)
            {
                var offset = new Point(x, y) - center;
                var light = (view.Cutout[y, x] - sky) * Math.Exp(-0.5 * offset.Dot(inverse * offset));
                if (!double.IsNaN(light))
                {
                    (sum, first, second) = (sum + light, first + light * offset, second + light * Matrix2.Outer(offset));
                }
            }
        }

        return (sum, 1 / sum * first, 1 / sum * second - Matrix2.Outer(1 / sum * first));
    }

    private static double BorderMedian(Cutout cutout)
    {
        var (border, (rows, columns)) = (new List<double>(), cutout.Shape);
        for (var y = 0; y < rows; y++)
        {
            for (var x = 0; x < columns; x += y == 0 || y == rows - 1 ? 1 : columns - 1)
            {
                border.Add(cutout[y, x]);
            }
        }

        border.RemoveAll(double.IsNaN);
        return border.Count > 0 ? Sorting.PartitionToMedian(border.ToArray()) : 0;
    }
}
