using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Joint.Basis;

namespace Epsf.Joint;

/// <summary>The solved spline as the caller wants it: on a regular grid, and with a stated flux scale.</summary>
internal sealed class JointTable
{
    private readonly Shape shape;
    private readonly JointOptions options;
    private readonly Grid toRows;
    private readonly Grid toColumns;

    public JointTable(SplineAxes axes, Shape shape, JointOptions options)
    {
        this.shape = shape;
        this.options = options;
        Axes = axes;
        Oversampling = options.Oversampling;
        toRows = axes.Y.At(SplineAxes.TableOffsets(shape.Y, Oversampling.Y));
        toColumns = axes.X.At(SplineAxes.TableOffsets(shape.X, Oversampling.X)).Transposed();

        // The cutout is made odd, so that it has a middle pixel for the star.
        var rows = SplineAxes.TableOffsets(axes.LargestCutout.Y | 1, oversampling: 1);
        var columns = SplineAxes.TableOffsets(axes.LargestCutout.X | 1, oversampling: 1);
        var aperture = Grid.Tabulate(
            new Shape(rows.Length, columns.Length),
            (y, x) => double.Hypot(rows[y], columns[x]) <= options.NormalizationRadius ? 1 : 0);
        PixelSum = axes.Y.At(rows).Transposed() * aperture * axes.X.At(columns);
    }

    public SplineAxes Axes { get; }

    public Shape Oversampling { get; }

    /// <summary>The linear function of the coefficients that sums a star centred on a pixel.</summary>
    public Grid PixelSum { get; }

    /// <summary>The same table, for splines on some axes.</summary>
    public JointTable On(SplineAxes axes) => axes == Axes ? this : new JointTable(axes, shape, options);

    /// <summary>The table of a spline, times a factor.</summary>
    public Grid Values(Grid coefficients, double scale)
    {
        var values = toRows * coefficients * toColumns;
        Simd.Scale(values.Values, scale);
        return values;
    }

    /// <summary>The factor that normalises the ePSF, or else that keeps the median star's flux as given.</summary>
    public double FluxScale(Grid coefficients, StarFit[] fitted, StarFit[] given)
    {
        var scale = options.Normalize
            ? 1 / Simd.Dot(PixelSum.Values, coefficients.Values)
            : MedianFluxRatio(fitted, given);
        if (!(scale > 0 && double.IsFinite(scale)))
        {
            throw BadInput.Error(
                "The ePSF has no positive sum, so it cannot be normalised. "
                + "Check that the cutouts hold stars with the sky subtracted.");
        }

        return scale;
    }

    /// <summary>The spline with the table's grid steps for its coordinates.</summary>
    public TensorSpline Spline(Grid coefficients)
    {
        var alongY = InGridSteps(Axes.Y, shape.Y, Oversampling.Y);
        var alongX = InGridSteps(Axes.X, shape.X, Oversampling.X);
        return new TensorSpline(alongY, alongX, coefficients, shape);
    }

    private static SplineBasis InGridSteps(KnotAxis axis, int size, int oversampling)
    {
        var middle = (size - 1) / 2.0;
        return new SplineBasis(Array.ConvertAll(axis.Knots, knot => knot * oversampling + middle), KnotAxis.Degree);
    }

    private static double MedianFluxRatio(StarFit[] fitted, StarFit[] given)
    {
        var good = Enumerable.Range(0, fitted.Length).Where(i => fitted[i].IsGood);
        return Sorting.PartitionToMedian(good.Select(i => fitted[i].Flux / given[i].Flux).ToArray());
    }
}
