using Epsf.Building;
using Epsf.Interpolation;
using Epsf.Stacking;

namespace Epsf.Joint.Basis;

/// <summary>
/// The tensor B-splines of the ePSF: Ψ(x, y) = Σ c[j, i] Bⱼ(y) Bᵢ(x). Throughout the joint solve, an ePSF or a part
/// of one is a grid of these coefficients c, and not of values.
/// </summary>
internal sealed class SplineAxes
{
    // The centre of symmetry is found in a table with photutils' usual oversampling, whichever was asked for.
    private const int CenteringOversampling = 4;

    // That table spans this many pixels, which leaves room around photutils' centring box.
    private const int CenteringPixels = 9;

    // The detail's knots are this many to a FWHM. Optics pass no wave shorter than that, and they follow it to 0.4%.
    private const double FineKnotsPerFwhm = 3.5;

    // In pixels. They are never further apart than this, since a wide ePSF may have edges as sharp as a pixel's.
    private const double WidestFineSpacing = 0.6;

    // There are never many more of them than this along an axis, since the equations take 900 bytes
    // for each coefficient.
    private const int MostFineKnots = 400;

    private readonly Grid toNodesY;
    private readonly Grid toNodesX;

    /// <param name="fwhm">The ePSF's narrowest width.</param>
    /// <param name="largestCutout">The ePSF is zero beyond half of this.</param>
    /// <param name="hasFineCore">Whether to follow the structure that pixels can give a sharp ePSF.</param>
    public SplineAxes(double fwhm, Shape largestCutout, bool hasFineCore = false)
        : this(
            new KnotAxis(fwhm, largestCutout.Y / 2.0, hasFineCore),
            new KnotAxis(fwhm, largestCutout.X / 2.0, hasFineCore),
            largestCutout)
    {
        HasFineCore = hasFineCore;
    }

    private SplineAxes(KnotAxis y, KnotAxis x, Shape largestCutout)
    {
        Y = y;
        X = x;
        LargestCutout = largestCutout;
        toNodesY = Y.At(Y.Nodes);
        toNodesX = X.At(X.Nodes).Transposed();
    }

    public KnotAxis Y { get; }

    public KnotAxis X { get; }

    public Shape LargestCutout { get; }

    /// <summary>Whether the knots are denser than usual, so that they can carry more modes.</summary>
    public bool HasFineCore { get; }

    /// <summary>The shape of a grid of coefficients.</summary>
    public Shape Shape => new(Y.Count, X.Count);

    /// <summary>The offsets in pixels of the gridpoints along one axis of a centred table.</summary>
    public static double[] TableOffsets(int size, int oversampling) =>
        [.. Enumerable.Range(0, size).Select(i => (i - (size - 1) / 2.0) / oversampling)];

    /// <summary>Axes whose knots do not widen into the wings, and so can follow rings, spikes and edges.</summary>
    /// <param name="fwhm">The ePSF's narrowest width.</param>
    public SplineAxes Refined(double fwhm)
    {
        var wanted = Math.Min(fwhm / FineKnotsPerFwhm, WidestFineSpacing);
        var spacing = Math.Max(wanted, 2 * Math.Max(Y.Reach, X.Reach) / MostFineKnots);
        var fineY = Y.Refined(spacing);
        return new SplineAxes(fineY, X.Reach == Y.Reach ? fineY : X.Refined(spacing), LargestCutout);
    }

    /// <summary>The coefficients on these axes of a spline on coarser ones.</summary>
    public Grid CoefficientsOf(Grid coarseCoefficients, SplineAxes coarse)
    {
        var alongY = Y.FromNodes * coarse.Y.At(Y.Nodes);
        var alongX = X.FromNodes * coarse.X.At(X.Nodes);
        return alongY * coarseCoefficients * alongX.Transposed();
    }

    public Point Node(int y, int x) => new(X.Nodes[x], Y.Nodes[y]);

    public Point Site(int y, int x) => new(X.Sites[x], Y.Sites[y]);

    /// <summary>A spline's largest value at the nodes.</summary>
    public double Peak(Grid coefficients) => (toNodesY * coefficients * toNodesX).Values.ToArray().Max();

    /// <summary>A spline's centre of symmetry, as photutils finds it.</summary>
    public Point CenterOfSymmetry(Grid coefficients)
    {
        var offsets = TableOffsets(CenteringOversampling * CenteringPixels + 1, CenteringOversampling);
        var table = Y.At(offsets) * coefficients * X.At(offsets).Transposed();
        var oversampling = new Shape(CenteringOversampling, CenteringOversampling);
        return Recentering.Center(table, oversampling, Centering.Symmetry)!.Value;
    }

    /// <summary>The coefficients of the same shape, with some point of it moved to the origin.</summary>
    public Grid CenteredOn(Grid coefficients, Point center) =>
        Shift(Y, center.Y) * coefficients * Shift(X, center.X).Transposed();

    /// <summary>The coefficients of any centred table, scaled to a unit sum.</summary>
    public Grid CoefficientsOf(Grid table, Shape oversampling)
    {
        var model = new EpsfModel(table, oversampling);
        var sum = table.Values.ToArray().Sum() / oversampling.Area;
        if (!(sum > 0))
        {
            throw BadInput.Error("The starting ePSF has no positive sum.");
        }

        var atNodes = Grid.Tabulate(Shape, (y, x) => model.ValueAt(Node(y, x)));
        var coefficients = Y.FromNodes * atNodes * X.FromNodes.Transposed();
        Simd.Scale(coefficients.Values, 1 / sum);
        return coefficients;
    }

    /// <summary>The matrix from the coefficients of f(x) to those of f(x + by).</summary>
    private static Grid Shift(KnotAxis axis, double by) =>
        axis.FromNodes * axis.At(Array.ConvertAll(axis.Nodes, node => axis.Clamp(node + by)));
}
