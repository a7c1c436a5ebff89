using Epsf.Fitting;

namespace Epsf.Tests;

/// <summary>Links between views, for frames that are turned against each other.</summary>
internal static class SimulatedLinks
{
    private const double DegreesPerPixel = 1e-5;

    /// <summary>An offset on the sky in the pixels of a frame. Each frame is turned 30° from the one before.</summary>
    public static Point InFrame(Point offset, int frame)
    {
        var (sin, cos) = double.SinCosPi(frame / 6.0);
        return new Matrix2(cos, -sin, sin, cos) * offset;
    }

    /// <summary>Where a star is on the sky, in pixels. The stars lie on a grid that is five wide.</summary>
    public static Point PlaceOf(int star) => new(100 * (star % 5), 100 * (star / 5));

    /// <summary>The link of a view whose WCS puts its star at the view's given centre.</summary>
    public static SkyLink Of(int star, int frame)
    {
        Point Sky(double x, double y) => DegreesPerPixel * (PlaceOf(star) + InFrame(new Point(x, y), -frame));
        return new SkyLink(star, Sky(0, 0), Sky(-1, 0), Sky(1, 0), Sky(0, -1), Sky(0, 1));
    }
}
