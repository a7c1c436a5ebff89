using Epsf.Building;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>Finds how far an ePSF's centre is from the middle of its grid.</summary>
internal sealed class Recentering
{
    // In grid steps.
    private const double Accuracy = 1e-4;

    private readonly Grid box;
    private readonly Point corner;
    private readonly Centroids centroids;
    private readonly int maxIterations;

    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="pixels">The box in which the centre is measured.</param>
    /// <param name="maxIterations">The most times that the box is moved to the centre found.</param>
    public Recentering(Shape shape, Shape oversampling, Shape pixels, int maxIterations)
    {
        var wanted = new Shape(Math.Min(pixels.Y, shape.Y), Math.Min(pixels.X, shape.X)).Oversampled(oversampling);
        box = new(Math.Min(wanted.Y, shape.Y), Math.Min(wanted.X, shape.X));
        corner = new((shape.X - box.Columns) / 2, (shape.Y - box.Rows) / 2);
        centroids = new(box.Shape, oversampling);
        this.maxIterations = maxIterations;
    }

    /// <summary>The centre by some convention, in pixels, as photutils measures it: in a box of 5 pixels. Null if the grid is no larger.</summary>
    public static Point? Center(Grid values, Shape oversampling, Centering centering)
    {
        var (pixels, usual) = (BuildOptions.Photutils.CenteringBox, BuildOptions.Photutils.CenteringIterations);
        var box = pixels.Oversampled(oversampling);
        return values.Rows > box.Y && values.Columns > box.X
            ? new Recentering(values.Shape, oversampling, pixels, usual).Offset(BicubicSpline.Through(values), centering).InPixels(oversampling)
            : null;
    }

    /// <summary>The centre of mass minus the centre of symmetry.</summary>
    public static Point? Asymmetry(Grid values, Shape oversampling) =>
        Center(values, oversampling, Centering.CenterOfMass) - Center(values, oversampling, Centering.Symmetry);

    /// <summary>The offset in grid steps, by one of the built-in conventions.</summary>
    public Point Offset(BicubicSpline epsf, Centering centering) => Offset(epsf, values => centroids.Find(values, centering));

    /// <summary>The offset in grid steps. The search stops when it settles, or when a move is longer than the last.</summary>
    public Point Offset(BicubicSpline epsf, Func<Grid, Point> centroid)
    {
        var middle = new Point((epsf.Shape.X - 1) / 2.0, (epsf.Shape.Y - 1) / 2.0);
        var (offset, previous) = (default(Point), double.PositiveInfinity);
        for (var iteration = 0; iteration < maxIterations && previous >= Accuracy; iteration++)
        {
            epsf.Resample(corner + offset, box);
            var move = corner + centroid(box) - middle;
            if (!move.IsFinite)
            {
                throw BadInput.Error(
                    "The ePSF has no finite centre. Check that the cutouts hold stars with the sky subtracted, and any recentering function of your own.");
            }

            if (move.Length >= previous)
            {
                break;
            }

            (offset, previous) = (offset + move, move.Length);
        }

        return offset;
    }
}
