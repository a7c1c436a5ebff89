using Epsf.Joint.Views;

namespace Epsf.Joint;

/// <summary>The moments of a view's light under a Gaussian window.</summary>
/// <param name="Sum">The light under the window.</param>
/// <param name="Offset">Its centroid, from the window's centre.</param>
/// <param name="Spread">Its covariance about that centroid.</param>
internal readonly record struct WindowedMoments(double Sum, Point Offset, Matrix2 Spread)
{
    // The window is cut at this many σ, where it has fallen to 3e-4.
    private const double ReachInSigmas = 4;

    /// <summary>Measures a view less its sky, under a window with some centre and covariance.</summary>
    public static WindowedMoments Of(View view, Point center, Matrix2 window)
    {
        var cutout = view.Cutout;
        var sky = view.Fit.Parameters.Sky;
        var inverse = window.Inverse;
        var (top, bottom) = Range(center.Y, window.YY, cutout.Shape.Y);
        var (left, right) = Range(center.X, window.XX, cutout.Shape.X);

        var sum = 0.0;
        var first = default(Point);
        var second = default(Matrix2);
        for (var y = top; y < bottom; y++)
        {
            for (var x = left; x < right; x++)
            {
                var offset = new Point(x, y) - center;
                var light = (cutout[y, x] - sky) * Math.Exp(-0.5 * offset.Dot(inverse * offset));
                if (!double.IsNaN(light))
                {
                    sum += light;
                    first += light * offset;
                    second += light * Matrix2.Outer(offset);
                }
            }
        }

        var centroid = 1 / sum * first;
        return new WindowedMoments(sum, centroid, 1 / sum * second - Matrix2.Outer(centroid));
    }

    /// <summary>The first pixel under the window along one axis, and the limit that the others are below.</summary>
    private static (int First, double Limit) Range(double center, double variance, int pixels)
    {
        var reach = ReachInSigmas * Math.Sqrt(variance);
        return ((int)Math.Clamp(center - reach + 1, 0, pixels), Math.Min(center + reach, pixels));
    }
}
