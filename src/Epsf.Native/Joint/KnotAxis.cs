using Epsf.Interpolation;
using MathNet.Numerics.Integration;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Joint;

/// <summary>The quintic B-splines along one axis of the ePSF, in pixels from the star. Their knots widen into the wings.</summary>
internal sealed class KnotAxis
{
    public const int Degree = 5, Taps = Degree + 1;

    private const double KnotsPerFwhm = 6.5, EvenFwhms = 1.5;
    private static readonly GaussLegendreRule Rule = new(0, 1, 6);

    private readonly SplineBasis basis;

    /// <param name="fwhm">The ePSF's narrowest width.</param>
    /// <param name="reach">The largest offset that the axis must cover.</param>
    public KnotAxis(double fwhm, double reach)
    {
        // The spacing at x is proportional to √(even² + x²).
        var even = EvenFwhms * fwhm;
        var span = Math.Asinh(reach / even);
        var half = Math.Max((int)Math.Ceiling(span * EvenFwhms * KnotsPerFwhm), 2);
        Knots = [.. Enumerable.Range(-half - Degree, 2 * (half + Degree) + 1).Select(i => even * Math.Sinh(span * i / half))];
        basis = new(Knots, Degree);
        Reach = basis.End;
        Sites = [.. Enumerable.Range(0, Count).Select(i => Knots.Skip(i + 1).Take(Degree).Average())];

        // Sites beyond the ends are moved inside, as for a spline with clamped knots.
        Nodes = [.. Enumerable.Range(0, Count).Select(i => Knots.Skip(i + 1).Take(Degree).Average(knot => Math.Clamp(knot, -Reach, Reach)))];
        var inverse = Matrix<double>.Build.DenseOfRowMajor(Count, Count, At(Nodes).Values.ToArray()).Inverse();
        FromNodes = new(new(Count, Count), inverse.ToRowMajorArray());
    }

    public double[] Knots { get; }

    public double Reach { get; }

    public int Count => basis.Count;

    /// <summary>Where each B-spline is centred.</summary>
    public double[] Sites { get; }

    /// <summary>Points whose values decide a spline.</summary>
    public double[] Nodes { get; }

    /// <summary>The matrix from values at the nodes to coefficients.</summary>
    public Grid FromNodes { get; }

    public bool Covers(double x) => Math.Abs(x) <= Reach * (1 + 1e-12);

    /// <inheritdoc cref="SplineBasis.At"/>
    public int At(double x, Span<double> values, Span<double> slopes) => basis.At(x, values, slopes);

    /// <summary>A row of every B-spline's value, or slope, for each point. It is zero beyond the axis.</summary>
    public Grid At(IReadOnlyList<double> points, bool slopes = false)
    {
        var matrix = new Grid(points.Count, Count);
        Span<double> taps = stackalloc double[2 * Taps];
        for (var i = 0; i < points.Count; i++)
        {
            if (Covers(points[i]))
            {
                var first = At(points[i], taps, taps[Taps..]);
                taps.Slice(slopes ? Taps : 0, Taps).CopyTo(matrix.Row(i)[first..]);
            }
        }

        return matrix;
    }

    /// <summary>∫ B(x) weight(x) dx for each B-spline, between two offsets, in panels no wider than some step.</summary>
    public double[] Integrals(Func<double, double> weight, double from, double to, double step = double.PositiveInfinity)
    {
        var sums = new double[Count];
        Span<double> taps = stackalloc double[2 * Taps];
        for (var span = Degree; span < Count; span++)
        {
            double low = Math.Max(Knots[span], from), high = Math.Min(Knots[span + 1], to);
            var panels = high > low ? Math.Max((int)Math.Ceiling((high - low) / step), 1) : 0;
            for (var i = 0; i < panels * Rule.Order; i++)
            {
                var (panel, node) = Math.DivRem(i, Rule.Order);
                var x = low + (high - low) * (panel + Rule.GetAbscissa(node)) / panels;
                Simd.AddScaled(sums.AsSpan(At(x, taps, taps[Taps..]), Taps), (high - low) / panels * Rule.GetWeight(node) * weight(x), taps);
            }
        }

        return sums;
    }

    /// <summary>The matrix from values at the nodes to the coefficients of their running mean over some width.</summary>
    public Grid BoxFilter(double width)
    {
        var means = new Grid(Count, Count);
        for (var i = 0; i < Count; i++)
        {
            var half = Math.Clamp(Reach - Math.Abs(Nodes[i]), 1e-4, width / 2);
            var (from, to) = (Math.Max(Nodes[i] - half, -Reach), Math.Min(Nodes[i] + half, Reach));
            Integrals(_ => 1 / (to - from), from, to).CopyTo(means.Row(i));
        }

        return FromNodes * (means * FromNodes);
    }
}
