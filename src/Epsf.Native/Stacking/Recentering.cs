using Epsf.Building;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>
/// Finds how far an ePSF's centre is from the middle of its grid. It measures the centre in a box, moves the box
/// there, and measures again.
/// </summary>
internal sealed class Recentering
{
    // In grid steps. It is ten or more times finer than the default accuracy of the stars' centres.
    private const double Accuracy = 1e-4;

    private readonly Grid box;

    // The box's first gridpoint, while the box is in the middle of the grid.
    private readonly Point corner;
    private readonly Centroids centroids;
    private readonly int maxIterations;

    /// <param name="shape">The shape of the grid.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="pixels">The size of the box in pixels. It is cut down to fit on the grid.</param>
    /// <param name="maxIterations">How many times the box may be moved.</param>
    public Recentering(Shape shape, Shape oversampling, Shape pixels, int maxIterations)
    {
        // The size is also limited before it is oversampled, so that a huge one cannot overflow.
        var gridpoints = Smaller(pixels, shape).Oversampled(oversampling);
        box = new Grid(Smaller(gridpoints, shape));
        corner = new Point((shape.X - box.Columns) / 2, (shape.Y - box.Rows) / 2);
        centroids = new Centroids(box.Shape, oversampling);
        this.maxIterations = maxIterations;
    }

    /// <summary>
    /// The centre's offset in pixels by some convention, measured in photutils' box of 5 pixels.
    /// It is null if the grid is no larger than that box.
    /// </summary>
    public static Point? Center(Grid values, Shape oversampling, Centering centering)
    {
        var defaults = BuildOptions.Photutils;
        var box = defaults.CenteringBox.Oversampled(oversampling);
        if (values.Rows <= box.Y || values.Columns <= box.X)
        {
            return null;
        }

        var search = new Recentering(values.Shape, oversampling, defaults.CenteringBox, defaults.CenteringIterations);
        return search.Offset(BicubicSpline.Through(values), centering).InPixels(oversampling);
    }

    /// <summary>The centre of mass minus the centre of symmetry, in pixels.</summary>
    public static Point? Asymmetry(Grid values, Shape oversampling) =>
        Center(values, oversampling, Centering.CenterOfMass) - Center(values, oversampling, Centering.Symmetry);

    /// <summary>The centre's offset in grid steps, by one of the built-in conventions.</summary>
    public Point Offset(BicubicSpline epsf, Centering centering) =>
        Offset(epsf, values => centroids.Find(values, centering));

    /// <summary>The centre's offset in grid steps, by any function that finds the centre of a box.</summary>
    public Point Offset(BicubicSpline epsf, Func<Grid, Point> centroid)
    {
        var middle = new Point((epsf.Shape.X - 1) / 2.0, (epsf.Shape.Y - 1) / 2.0);
        var offset = new Point(0, 0);
        var lastMove = double.PositiveInfinity;
        for (var iteration = 0; iteration < maxIterations && lastMove >= Accuracy; iteration++)
        {
            epsf.Resample(corner + offset, box);
            var move = corner + centroid(box) - middle;
            if (!move.IsFinite)
            {
                throw BadInput.Error(
                    "The ePSF has no finite centre. Check that the cutouts hold stars with the sky subtracted, "
                    + "and any recentering function of your own.");
            }

            // If the moves stop getting shorter, the search is not converging.
            if (move.Length >= lastMove)
            {
                break;
            }

            offset += move;
            lastMove = move.Length;
        }

        return offset;
    }

    private static Shape Smaller(Shape a, Shape b) => new(Math.Min(a.Y, b.Y), Math.Min(a.X, b.X));
}
