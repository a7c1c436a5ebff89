using Epsf.Interpolation;
using MathNet.Numerics.Integration;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Joint.Basis;

/// <summary>
/// The quintic B-splines along one axis of the ePSF, in pixels from the star. Their knots widen into the wings.
/// </summary>
internal sealed class KnotAxis
{
    public const int Degree = 5;

    /// <summary>The number of B-splines that overlap any one point.</summary>
    public const int Taps = Degree + 1;

    // The usual density of knots at the centre. It makes the spline's own error about 2e-5 of a Gaussian's peak.
    private const double KnotsPerFwhm = 6.5;

    // This density follows the 2 to 3 cycles per pixel that a detector can put in a sharp ePSF.
    private const double KnotsPerFwhmOfFineCore = 10;

    // The knots are nearly evenly spaced within this many FWHMs, where the ePSF has most of its detail.
    private const double EvenFwhms = 1.5;

    // The mean over a pixel is taken over at least this half-width, so that it is defined at the axis's ends.
    private const double LeastHalfWidth = 1e-4;

    // Six points integrate a quintic times a smooth weight to round-off.
    private static readonly GaussLegendreRule Rule = new(0, 1, 6);

    private readonly SplineBasis basis;

    /// <param name="fwhm">The ePSF's narrowest width.</param>
    /// <param name="reach">The largest offset that the axis must cover.</param>
    /// <param name="hasFineCore">Whether the knots are denser than usual.</param>
    public KnotAxis(double fwhm, double reach, bool hasFineCore)
        : this(PlaceKnots(fwhm, reach, hasFineCore ? KnotsPerFwhmOfFineCore : KnotsPerFwhm))
    {
    }

    private KnotAxis(double[] knots)
    {
        Knots = knots;
        basis = new(Knots, Degree);
        Reach = basis.End;
        Sites = [.. Enumerable.Range(0, Count).Select(i => InnerKnots(i).Average())];
        Nodes = [.. Enumerable.Range(0, Count).Select(i => InnerKnots(i).Average(Clamp))];

        var toNodes = Matrix<double>.Build.DenseOfRowMajor(Count, Count, At(Nodes).Values.ToArray());
        FromNodes = new Grid(new Shape(Count, Count), toNodes.Inverse().ToRowMajorArray());
    }

    public double[] Knots { get; }

    /// <summary>The axis runs from minus this to plus this.</summary>
    public double Reach { get; }

    /// <summary>The number of B-splines.</summary>
    public int Count => basis.Count;

    /// <summary>Where each B-spline is centred: its Greville abscissa. The outer ones are beyond the axis.</summary>
    public double[] Sites { get; }

    /// <summary>The sites, with the outer ones moved inside. A spline's values at these points determine it.</summary>
    public double[] Nodes { get; }

    /// <summary>The matrix from values at the nodes to coefficients.</summary>
    public Grid FromNodes { get; }

    /// <summary>The integral of one B-spline, which is the mean spacing of the knots under it.</summary>
    public double WidthOf(int spline) => (Knots[spline + Taps] - Knots[spline]) / Taps;

    /// <summary>An axis with these knots as far out as they are within some spacing, and even ones beyond.</summary>
    public KnotAxis Refined(double spacing)
    {
        var outward = Knots[(Knots.Length / 2)..];
        var last = 0;
        while (outward[last] < Reach && outward[last + 1] - outward[last] <= spacing)
        {
            last++;
        }

        var rest = Reach - outward[last];
        var intervals = (int)Math.Ceiling(rest / spacing);
        if (intervals == 0)
        {
            return this;
        }

        var even = Enumerable.Range(1, intervals + Degree).Select(i => Reach + rest * (i - intervals) / intervals);
        double[] positive = [.. outward[1..(last + 1)], .. even];
        return new KnotAxis([.. positive.Select(knot => -knot).Reverse(), 0, .. positive]);
    }

    /// <summary>Whether a point is on the axis, allowing for round-off at its ends.</summary>
    public bool Covers(double x) => Math.Abs(x) <= Reach * (1 + 1e-12);

    /// <summary>The nearest point that is on the axis.</summary>
    public double Clamp(double x) => Math.Clamp(x, -Reach, Reach);

    /// <inheritdoc cref="SplineBasis.At"/>
    public int At(double x, Span<double> values, Span<double> slopes) => basis.At(x, values, slopes);

    /// <summary>A row of every B-spline's value, or slope, for each point. It is zero beyond the axis.</summary>
    public Grid At(IReadOnlyList<double> points, bool slopes = false)
    {
        var matrix = new Grid(points.Count, Count);
        Span<double> tapValues = stackalloc double[Taps];
        Span<double> tapSlopes = stackalloc double[Taps];
        var wanted = slopes ? tapSlopes : tapValues;
        for (var i = 0; i < points.Count; i++)
        {
            if (Covers(points[i]))
            {
                var first = At(points[i], tapValues, tapSlopes);
                wanted.CopyTo(matrix.Row(i)[first..]);
            }
        }

        return matrix;
    }

    /// <summary>∫ B(x) weight(x) dx over the whole axis, for each B-spline B.</summary>
    /// <param name="weight">The weight.</param>
    /// <param name="widestPanel">Limits the panels of the quadrature, for a weight that changes quickly.</param>
    public double[] Integrals(Func<double, double> weight, double widestPanel = double.PositiveInfinity) =>
        Integrals(weight, -Reach, Reach, widestPanel);

    /// <summary>The matrix from values at the nodes to the coefficients of their running mean over a width.</summary>
    public Grid BoxFilter(double width)
    {
        var means = new Grid(Count, Count);
        for (var i = 0; i < Count; i++)
        {
            // Near an end of the axis the box narrows, so that it stays centred on its node.
            var half = Math.Clamp(Reach - Math.Abs(Nodes[i]), LeastHalfWidth, width / 2);
            var from = Math.Max(Nodes[i] - half, -Reach);
            var to = Math.Min(Nodes[i] + half, Reach);
            Integrals(_ => 1 / (to - from), from, to, double.PositiveInfinity).CopyTo(means.Row(i));
        }

        return FromNodes * (means * FromNodes);
    }

    /// <summary>Knots at x = e sinh(t) for evenly spaced t. Their spacing is then proportional to √(e² + x²).</summary>
    private static double[] PlaceKnots(double fwhm, double reach, double knotsPerFwhm)
    {
        var even = EvenFwhms * fwhm;
        var lastT = Math.Asinh(reach / even);
        var intervalsPerSide = Math.Max((int)Math.Ceiling(lastT * EvenFwhms * knotsPerFwhm), 2);
        var knotsPerSide = intervalsPerSide + Degree;
        var indices = Enumerable.Range(-knotsPerSide, 2 * knotsPerSide + 1);
        return [.. indices.Select(i => even * Math.Sinh(lastT * i / intervalsPerSide))];
    }

    private IEnumerable<double> InnerKnots(int spline) => Knots.Skip(spline + 1).Take(Degree);

    private double[] Integrals(Func<double, double> weight, double from, double to, double widestPanel)
    {
        var sums = new double[Count];
        Span<double> values = stackalloc double[Taps];
        Span<double> slopes = stackalloc double[Taps];
        for (var interval = Degree; interval < Count; interval++)
        {
            var low = Math.Max(Knots[interval], from);
            var high = Math.Min(Knots[interval + 1], to);
            var panels = high > low ? Math.Max((int)Math.Ceiling((high - low) / widestPanel), 1) : 0;
            for (var panel = 0; panel < panels; panel++)
            {
                for (var point = 0; point < Rule.Order; point++)
                {
                    var x = low + (high - low) * (panel + Rule.GetAbscissa(point)) / panels;
                    var share = (high - low) / panels * Rule.GetWeight(point);
                    var first = At(x, values, slopes);
                    Simd.AddScaled(sums.AsSpan(first, Taps), share * weight(x), values);
                }
            }
        }

        return sums;
    }
}
