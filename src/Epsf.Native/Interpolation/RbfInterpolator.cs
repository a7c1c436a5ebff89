namespace Epsf.Interpolation;

/// <summary>Σ w φ(ε r) plus a polynomial, with r in grid steps, as SciPy's RBFInterpolator defines it.</summary>
/// <param name="Kernel">φ.</param>
/// <param name="Epsilon">ε. A smaller one makes the kernel wider.</param>
/// <param name="Smoothing">What is added to the diagonal of the kernel's matrix. Zero interpolates.</param>
/// <param name="Degree">The polynomial's degree, up to 3: -1 for none, or null for the kernel's usual one.</param>
/// <param name="Neighbors">How many of the nearest gridpoints decide each value, or null for all.</param>
public sealed record RbfInterpolator(
    RbfKernel Kernel, double Epsilon = 1, double Smoothing = 0, int? Degree = null, int? Neighbors = null)
    : Interpolator
{
    // GlobalRbf represents the polynomial by a cubic spline, which is exact only up to this degree.
    private const int MaxDegree = 3;

    // The error allowed in a model's RBF, as a fraction of its peak. It is far below the noise of a real ePSF.
    private const double Tolerance = 4e-6;

    internal RadialFunction Function => new(Kernel, Epsilon);

    internal int PolynomialDegree => Degree ?? Math.Max(Function.LeastDegree, 0);

    internal int PolynomialTerms => (PolynomialDegree + 1) * (PolynomialDegree + 2) / 2;

    internal override (ISurface Surface, int Refinement) Through(Grid values, Action poll)
    {
        Check();
        if (Neighbors is { } neighbors && neighbors < values.Shape.Area)
        {
            return (new LocalRbf(values.Clone(), this), 1);
        }

        return new GlobalRbf(values.Shape, this, isReused: false, poll).Through(values, Tolerance);
    }

    internal void Check()
    {
        if (!(Epsilon is > 1e-6 and < 1e6 && Smoothing >= 0 && double.IsFinite(Smoothing)))
        {
            throw BadInput.Error(
                "An RBF needs an epsilon between 1e-6 and 1e6, and a smoothing of 0 or more, "
                + $"not {Epsilon} and {Smoothing}.");
        }

        if (PolynomialDegree < Function.LeastDegree || PolynomialDegree > MaxDegree)
        {
            throw BadInput.Error(
                $"This RBF kernel needs a degree from {Function.LeastDegree} to {MaxDegree}, not {Degree}.");
        }

        var leastNeighbors = Math.Max(PolynomialTerms, 1);
        if (Neighbors < leastNeighbors || Neighbors > LocalRbf.MaxNeighbors)
        {
            throw BadInput.Error(
                $"An RBF of degree {PolynomialDegree} needs {leastNeighbors} to {LocalRbf.MaxNeighbors} neighbors, "
                + $"or no limit, not {Neighbors}.");
        }
    }
}
