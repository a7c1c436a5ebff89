namespace Epsf.Joint.Basis;

/// <summary>What the stars alone leave undecided, fixed by constraints on linear functions of the ePSF.</summary>
/// <remarks>
/// <para>
/// The stars cannot tell a brighter ePSF from higher fluxes, or a shifted one from shifted centres. Three firm
/// constraints hold the flux scale and the centre: the sum and the first moments under a Gaussian window.
/// </para>
/// <para>
/// Without dithers, the stars also allow any change of flux with pixel phase. Pixels that respond evenly lose no
/// light at any phase, which makes the ePSF's Fourier transform vanish at whole cycles per pixel. Soft constraints ask
/// for that: firmly without dithers, and with them only as far as the links do not show otherwise. Far weaker ones ask
/// that the centre of mass does not depend on phase either. <see cref="RippleGauge"/> adds the rest.
/// </para>
/// </remarks>
internal sealed class Gauge
{
    // The σ of a constraint that is meant to hold exactly. A smaller one would spoil the equations' condition.
    private const double Firm = 1e-5;

    // Without dithers, the σ of the transform at one cycle per pixel. Nothing could measure a departure from zero.
    private const double UnditheredUnevenness = 1e-4;

    // With dithers, that σ is at least this.
    private const double LeastUnevenness = 6e-4;

    // To it is added this times the instrumental PSF's transform there. A fill factor of 0.94 would give as much.
    private const double PixelUnevenness = 0.03;

    // The σ, in pixels, of half the amplitude by which a centre of mass errs with phase. It matters with few stars.
    private const double CentroidBias = 0.01;

    // The transform is constrained up to this many cycles per pixel. Each σ falls as the cube of the frequency.
    private const int MostCycles = 2;

    // The waves fade over this many pixels, so that the cut at the grid's edge does not look like structure.
    private const double TaperPixels = 1.5;

    // In pixels. The quadrature needs panels that are shorter than the shortest wave.
    private const double WavePanel = 0.3;

    private readonly Constraint fluxScale;
    private readonly Constraint noTotalLight;
    private readonly FirstMoment[] moments;
    private readonly Constraint[] phaseConstraints;
    private readonly RippleGauge? ripples;
    private readonly bool isDithered;

    /// <param name="axes">The B-splines.</param>
    /// <param name="covariance">That of the Gaussian that is most like the ePSF.</param>
    /// <param name="reference">The ePSF whose windowed sum sets the flux scale.</param>
    /// <param name="isDithered">Whether linked views measure how flux depends on pixel phase.</param>
    public Gauge(SplineAxes axes, Matrix2 covariance, Grid reference, bool isDithered)
    {
        this.isDithered = isDithered;
        ripples = isDithered ? null : new RippleGauge(axes);

        var y = new AxisMoments(axes.Y, covariance.YY);
        var x = new AxisMoments(axes.X, covariance.XX);
        var windowedSum = Outer(y.Sum, x.Sum);
        fluxScale = new Constraint(windowedSum, Apply(windowedSum, reference), Firm);
        noTotalLight = new Constraint(Outer(axes.Y.Integrals(_ => 1), axes.X.Integrals(_ => 1)), 0, Firm);
        moments =
        [
            new(Outer(y.Sum, x.First), RateX: Outer(y.Sum, x.FirstRate), RateY: Outer(y.SumRate, x.First)),
            new(Outer(y.First, x.Sum), RateX: Outer(y.First, x.SumRate), RateY: Outer(y.FirstRate, x.Sum)),
        ];

        var wavesY = Waves(axes.Y, power: 0);
        var wavesX = Waves(axes.X, power: 0);
        var unevenness = isDithered ? DitheredUnevenness(covariance) : UnditheredUnevenness;
        phaseConstraints = [.. EvenFlux(wavesY, wavesX, unevenness), .. EvenCentroid(axes, wavesY[0], wavesX[0])];
    }

    /// <summary>The constraints on the mean ePSF. The first holds the flux scale.</summary>
    /// <param name="epsf">The mean ePSF as it stands.</param>
    /// <param name="center">
    /// Its centre of symmetry. The moments are asked to take the values that would move that to the origin. If this
    /// is null, they are asked to be zero.
    /// </param>
    public Constraint[] Constraints(Grid epsf, Point? center) =>
    [
        fluxScale,
        .. moments.Select(moment => new Constraint(moment.Function, moment.Target(epsf, center), Firm)),
        .. phaseConstraints.Select(constraint => isDithered ? WidenedToFit(constraint, epsf) : constraint),
        .. ripples?.Constraints(epsf) ?? [],
    ];

    /// <summary>
    /// The constraints on a change in the ePSF, from those on the mean one. A change must leave the total light and
    /// the centre alone, so that they mean the same for every star.
    /// </summary>
    public Constraint[] ConstraintsOnChange(Constraint[] onMean) =>
        [noTotalLight, .. onMean.Skip(1).Select(constraint => constraint with { Value = 0 })];

    private static double Apply(Grid function, Grid epsf) => Simd.Dot(function.Values, epsf.Values);

    private static Grid Outer(double[] alongY, double[] alongX) =>
        Grid.Tabulate(new Shape(alongY.Length, alongX.Length), (y, x) => alongY[y] * alongX[x]);

    /// <summary>Lets the links overrule a constraint, by widening it to admit the ePSF that they gave.</summary>
    private static Constraint WidenedToFit(Constraint constraint, Grid epsf) =>
        constraint with { Width = double.Hypot(constraint.Width, Apply(constraint.Function, epsf)) };

    private static double DitheredUnevenness(Matrix2 covariance)
    {
        var instrumentalVariance = Math.Max(covariance.Eigenvalues.Least - GaussianModes.PixelVariance, 0);
        var transformAtOneCycle = Math.Exp(-2 * Math.PI * Math.PI * instrumentalVariance);
        return LeastUnevenness + PixelUnevenness * transformAtOneCycle;
    }

    /// <summary>That a star's sum does not depend on its phase: Ψ's transform is zero at whole cycles.</summary>
    private static IEnumerable<Constraint> EvenFlux(Wave[] wavesY, Wave[] wavesX, double width) =>
        from y in wavesY
        from x in wavesX
        let frequency = double.Hypot(y.Cycles, x.Cycles)
        where frequency > 0
        select new Constraint(
            Outer(y.Integrals, x.Integrals), 0, width / Math.Pow(frequency, 3), SparesGaplessModes: true);

    /// <summary>That its centre of mass does not either: the same for x Ψ along x, and for y Ψ along y.</summary>
    private static IEnumerable<Constraint> EvenCentroid(SplineAxes axes, Wave constantY, Wave constantX)
    {
        foreach (var (y, x) in Waves(axes.Y, power: 1).Zip(Waves(axes.X, power: 1)).Skip(1))
        {
            var width = CentroidBias / Math.Pow(x.Cycles, 3);
            yield return new Constraint(Outer(constantY.Integrals, x.Integrals), 0, width);
            yield return new Constraint(Outer(y.Integrals, constantX.Integrals), 0, width);
        }
    }

    /// <summary>The constant, and then the sine and the cosine of each frequency, all times a power of x.</summary>
    private static Wave[] Waves(KnotAxis axis, int power)
    {
        List<Wave> waves = [Integrate(cycles: 0, lagInHalfTurns: 0)];
        for (var cycles = 1; cycles <= MostCycles; cycles++)
        {
            waves.Add(Integrate(cycles, lagInHalfTurns: 0.5));
            waves.Add(Integrate(cycles, lagInHalfTurns: 0));
        }

        return [.. waves];

        Wave Integrate(int cycles, double lagInHalfTurns)
        {
            double Weight(double x) =>
                Math.Pow(x, power) * Taper(axis, x) * double.CosPi(2 * cycles * x - lagInHalfTurns);
            return new Wave(cycles, axis.Integrals(Weight, WavePanel));
        }
    }

    /// <summary>Rises as sin² from 0 at the ends of the axis to 1 inside.</summary>
    private static double Taper(KnotAxis axis, double x)
    {
        var depth = (axis.Reach - Math.Abs(x)) / Math.Min(TaperPixels, axis.Reach);
        return Math.Pow(double.SinPi(Math.Min(depth, 1) / 2), 2);
    }

    /// <summary>The integral of each B-spline with a wave that has some cycles per pixel.</summary>
    private readonly record struct Wave(int Cycles, double[] Integrals);

    /// <summary>A windowed first moment, and the rates at which it changes as the ePSF moves along x and y.</summary>
    private sealed record FirstMoment(Grid Function, Grid RateX, Grid RateY)
    {
        /// <summary>The moment that the ePSF would have, to first order, with its centre moved to the origin.</summary>
        public double Target(Grid epsf, Point? center) =>
            center is { } at ? Apply(Function, epsf) - at.X * Apply(RateX, epsf) - at.Y * Apply(RateY, epsf) : 0;
    }

    /// <summary>
    /// The integrals Mₙ of each B-spline with (x / σ)ⁿ exp(−x² / 4σ²), along one axis. As the ePSF moves along that
    /// axis, Mₙ changes at the rate (n Mₙ₋₁ − Mₙ₊₁ / 2) / σ.
    /// </summary>
    private sealed class AxisMoments
    {
        public AxisMoments(KnotAxis axis, double variance)
        {
            var sigma = Math.Sqrt(variance);
            Sum = Moment(0);
            First = Moment(1);
            SumRate = new double[axis.Count];
            FirstRate = new double[axis.Count];
            Simd.Combine(SumRate, -0.5 / sigma, First, 0, Sum);
            Simd.Combine(FirstRate, -0.5 / sigma, Moment(2), 1 / sigma, Sum);

            double[] Moment(int n) => axis.Integrals(x => Math.Pow(x / sigma, n) * Math.Exp(-x * x / (4 * variance)));
        }

        public double[] Sum { get; }

        public double[] First { get; }

        public double[] SumRate { get; }

        public double[] FirstRate { get; }
    }
}
