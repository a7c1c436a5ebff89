using Epsf.Joint.Basis;

namespace Epsf.Joint.Detail;

/// <summary>
/// Without dithers, the stars fit Ψ + ε Ψ + δ·∇Ψ as well as Ψ, for any ε and δ that depend on pixel phase alone. Such
/// ripples let the modes imitate rings that they cannot follow, and the <see cref="Gauge"/> does not see the detail.
/// So they are found in the whole ePSF, as those that leave the least power at frequencies that optics barely pass.
/// </summary>
/// <remarks>
/// This is weighted least squares on the ePSF's transform. The variance in each ring of frequencies is the power that
/// is left there. So an ePSF with real power near one cycle per pixel is hardly changed.
/// </remarks>
internal static class Ripples
{
    /// <summary>In pixels. The knots of a wider ePSF are too far apart to carry a ripple.</summary>
    public const double WidestFwhm = 2.6;

    // The ePSF is examined at this many points per pixel, under a window that reaches this many pixels.
    private const int Oversampling = 6;
    private const double Reach = 6;

    // In cycles per pixel: the band that is examined, and the width of its rings.
    private const double LowestFrequency = 0.8;
    private const double HighestFrequency = 2;
    private const double RingWidth = 0.1;

    // In cycles per pixel. Real power is a smooth function of frequency, so a patch this wide is one measurement.
    private const double CorrelationWidth = 1.2;

    // The prior σ of a ripple, as a fraction of the flux or in pixels. The gauge lets about this much through.
    private const double UsualAmplitude = 3e-3;

    // The powers and the amplitudes are fitted by turns, this many times.
    private const int Rounds = 8;

    // The cycles per pixel along x and y. Higher harmonics are too costly for the modes to use.
    private static readonly Point[] Harmonics = [new(1, 0), new(0, 1), new(1, 1), new(1, -1)];

    /// <summary>The coefficients of the ripples in an ePSF.</summary>
    public static Grid In(Grid epsf, SplineAxes axes)
    {
        var y = new WindowedTransform(axes.Y);
        var x = new WindowedTransform(axes.X);
        var frequencies = Grid.Tabulate(
            new Shape(y.Frequencies.Length, x.Frequencies.Length),
            (j, i) => double.Hypot(y.Frequencies[j], x.Frequencies[i])).Values.ToArray();
        var rings = Enumerable.Range(0, frequencies.Length)
            .Where(i => frequencies[i] is > LowestFrequency and < HighestFrequency)
            .GroupBy(i => (int)(frequencies[i] / RingWidth), (_, members) => members.ToArray())
            .ToArray();

        var values = axes.Y.At(y.Points) * epsf * axes.X.At(x.Points).Transposed();
        Grid[] shapes = [.. Shapes(epsf, axes, y.Points, x.Points).Select(Transform)];
        var samplesPerPatch = CorrelationWidth * CorrelationWidth / (y.FrequencyStep * x.FrequencyStep);
        var amplitudes = Fit(Transform(values), shapes, rings, samplesPerPatch);

        var atNodes = new Grid(axes.Shape);
        foreach (var (amplitude, shape) in amplitudes.Zip(Shapes(epsf, axes, axes.Y.Nodes, axes.X.Nodes)))
        {
            Simd.AddScaled(atNodes.Values, amplitude, shape.Values);
        }

        return axes.Y.FromNodes * atNodes * axes.X.FromNodes.Transposed();

        Grid Transform(Grid image) => y.Matrix * image * x.Matrix.Transposed();
    }

    /// <summary>Ψ and its two slopes, times the cosine and the sine of each harmonic, on a grid of points.</summary>
    private static IEnumerable<Grid> Shapes(Grid epsf, SplineAxes axes, double[] ys, double[] xs)
    {
        var alongY = axes.Y.At(ys);
        var alongX = axes.X.At(xs).Transposed();
        Grid[] carriers =
        [
            alongY * epsf * alongX,
            alongY * epsf * axes.X.At(xs, slopes: true).Transposed(),
            axes.Y.At(ys, slopes: true) * epsf * alongX,
        ];
        double[] lagsInHalfTurns = [0, 0.5];
        return from harmonic in Harmonics
               from lag in lagsInHalfTurns
               let wave = Grid.Tabulate(
                   carriers[0].Shape, (j, i) => double.CosPi(2 * harmonic.Dot(new Point(xs[i], ys[j])) - lag))
               from carrier in carriers
               select Grid.Tabulate(wave.Shape, (j, i) => wave[j, i] * carrier[j, i]);
    }

    private static double[] Fit(Grid transform, Grid[] shapes, int[][] rings, double samplesPerPatch)
    {
        var count = shapes.Length;
        var amplitudes = new double[count];
        var row = new double[count];
        for (var round = 0; round < Rounds; round++)
        {
            var left = transform.Clone();
            var normal = new Grid(count, count);
            var target = new double[count];
            for (var k = 0; k < count; k++)
            {
                Simd.AddScaled(left.Values, -amplitudes[k], shapes[k].Values);
                normal[k, k] = 1 / (UsualAmplitude * UsualAmplitude);
            }

            foreach (var ring in rings)
            {
                var weight = 1 / (samplesPerPatch * ring.Average(i => left.Values[i] * left.Values[i]));
                foreach (var i in ring)
                {
                    for (var k = 0; k < count; k++)
                    {
                        row[k] = shapes[k].Values[i];
                    }

                    Simd.AddScaled(target, weight * transform.Values[i], row);
                    for (var k = 0; k < count; k++)
                    {
                        Simd.AddScaled(normal.Row(k), weight * row[k], row);
                    }
                }
            }

            if (!Cholesky.TryFactor(normal.Values, count))
            {
                break;
            }

            Cholesky.Solve(normal.Values, target);
            amplitudes = target;
        }

        return amplitudes;
    }

    /// <summary>The cosine and sine transforms along one axis, under a cos² window.</summary>
    private sealed class WindowedTransform
    {
        public WindowedTransform(KnotAxis axis)
        {
            var reach = Math.Min(axis.Reach, Reach);
            Points = SplineAxes.TableOffsets(2 * (int)(Oversampling * reach) + 1, Oversampling);
            FrequencyStep = 0.5 / reach;

            // With the kernel cos + sin, positive and negative frequencies together hold both transforms.
            var steps = (int)(HighestFrequency / FrequencyStep);
            Frequencies = [.. Enumerable.Range(-steps, 2 * steps + 1).Select(step => step * FrequencyStep)];
            Matrix = Grid.Tabulate(new Shape(Frequencies.Length, Points.Length), (k, i) =>
            {
                var (sine, cosine) = double.SinCosPi(2 * Frequencies[k] * Points[i]);
                return (cosine + sine) * Math.Pow(double.CosPi(Points[i] / reach / 2), 2);
            });
        }

        public double[] Points { get; }

        public double FrequencyStep { get; }

        public double[] Frequencies { get; }

        /// <summary>A row for each frequency, and a column for each point.</summary>
        public Grid Matrix { get; }
    }
}
