using Epsf.Building;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Stacking;

namespace Epsf.Joint;

/// <summary>The solved spline as the caller wants it: on a regular grid, and with a stated flux scale.</summary>
internal sealed class JointTable
{
    private readonly (KnotAxis Y, KnotAxis X) axes;
    private readonly Shape shape;
    private readonly JointOptions options;
    private readonly Grid down, across, nodesDown, nodesAcross;

    public JointTable((KnotAxis Y, KnotAxis X) axes, Shape cutout, Shape shape, JointOptions options)
    {
        (this.axes, this.shape, this.options) = (axes, shape, options);
        (down, across) = (axes.Y.At(Offsets(shape.Y, options.Oversampling.Y)), axes.X.At(Offsets(shape.X, options.Oversampling.X)).Transposed());
        (nodesDown, nodesAcross) = (axes.Y.At(axes.Y.Nodes), axes.X.At(axes.X.Nodes).Transposed());
        double[] rows = Offsets(cutout.Y | 1, 1), columns = Offsets(cutout.X | 1, 1);
        var inside = Grid.Tabulate(new(rows.Length, columns.Length), (y, x) => double.Hypot(rows[y], columns[x]) <= options.NormalizationRadius ? 1 : 0);
        UnitSum = axes.Y.At(rows).Transposed() * inside * axes.X.At(columns);
    }

    /// <summary>The linear function of the coefficients that sums a star centred on a pixel.</summary>
    public Grid UnitSum { get; }

    public Grid Of(Grid coefficients, double scale)
    {
        var values = down * coefficients * across;
        Simd.Scale(values.Values, scale);
        return values;
    }

    /// <summary>The centre of symmetry, as photutils finds it at its usual oversampling, whichever was asked for.</summary>
    public Point Center(Grid coefficients)
    {
        const int Step = 4, Pixels = 9;
        var offsets = Offsets(Step * Pixels + 1, Step);
        return Recentering.Center(axes.Y.At(offsets) * coefficients * axes.X.At(offsets).Transposed(), new(Step, Step), Centering.Symmetry)!.Value;
    }

    /// <summary>The coefficients of the same shape, with some point of it moved to the origin.</summary>
    public Grid CenteredOn(Grid coefficients, Point center)
    {
        return Shift(axes.Y, center.Y) * coefficients * Shift(axes.X, center.X).Transposed();

        static Grid Shift(KnotAxis axis, double by) => axis.FromNodes * axis.At(Array.ConvertAll(axis.Nodes, node => Math.Clamp(node + by, -axis.Reach, axis.Reach)));
    }

    public double Peak(Grid coefficients) => (nodesDown * coefficients * nodesAcross).Values.ToArray().Max();

    /// <summary>The factor that normalises the ePSF, or else that keeps the median star's flux as it was given.</summary>
    public double Scale(Grid coefficients, StarFit[] fitted, StarFit[] given)
    {
        var scale = options.Normalize
            ? 1 / Simd.Dot(UnitSum.Values, coefficients.Values)
            : Sorting.PartitionToMedian(fitted.Zip(given).Where(star => star.First.IsGood).Select(star => star.First.Flux / star.Second.Flux).ToArray());
        return scale > 0 && double.IsFinite(scale)
            ? scale
            : throw BadInput.Error("The ePSF has no positive sum, so it cannot be normalised. Check that the cutouts hold stars with the sky subtracted.");
    }

    /// <summary>The spline with the table's grid steps for its coordinates.</summary>
    public TensorSpline Spline(Grid coefficients)
    {
        return new(Basis(axes.Y, shape.Y, options.Oversampling.Y), Basis(axes.X, shape.X, options.Oversampling.X), coefficients, shape);

        static SplineBasis Basis(KnotAxis axis, int size, int step) => new(Array.ConvertAll(axis.Knots, knot => knot * step + (size - 1) / 2.0), KnotAxis.Degree);
    }

    /// <summary>The coefficients of any centred table, scaled to a unit sum.</summary>
    public Grid CoefficientsOf(Grid values, Shape oversampling)
    {
        var model = new EpsfModel(values, oversampling);
        var atNodes = Grid.Tabulate(new(axes.Y.Count, axes.X.Count), (y, x) => model.ValueAt(new(axes.X.Nodes[x], axes.Y.Nodes[y])));
        var (coefficients, sum) = (axes.Y.FromNodes * atNodes * axes.X.FromNodes.Transposed(), values.Values.ToArray().Sum() / oversampling.Area);
        Simd.Scale(coefficients.Values, 1 / sum);
        return sum > 0 ? coefficients : throw BadInput.Error("The starting ePSF has no positive sum.");
    }

    private static double[] Offsets(int size, int step) => [.. Enumerable.Range(0, size).Select(i => (i - (size - 1) / 2.0) / step)];
}
