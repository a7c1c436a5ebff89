namespace Epsf.Fitting;

/// <summary>The change gᵀp + ½ pᵀB p that a step p is predicted to make in a cost.</summary>
internal sealed class QuadraticModel(int n)
{
    // The search for the damping usually needs a few steps. This limit only ends one that round-off has stalled.
    private const int MaxDampingSteps = 30;

    // The radius is itself only a rough guess, so a step within this fraction of it is close enough.
    private const double RadiusTolerance = 0.02;

    // If Newton's guess of the damping fails, the next try is at least this fraction of its upper bound. That is
    // Moré and Sorensen's safeguard, which is needed when the lower bound is still zero.
    private const double LeastDampingFraction = 1e-3;

    private readonly double[] factor = new double[n * n];
    private readonly double[] work = new double[n];

    /// <summary>The gradient g.</summary>
    public double[] Slope { get; } = new double[n];

    /// <summary>The matrix B, by rows.</summary>
    public double[] Curvature { get; } = new double[n * n];

    public double Change(ReadOnlySpan<double> step) => Simd.Dot(Slope, step) + 0.5 * BilinearForm(step, step);

    /// <summary>
    /// Finds the best step that is no longer than a radius. It solves (B + λ I) p = -g, with the damping λ from Moré
    /// and Sorensen's iteration. Returns true if λ = 0, so that the step is the Gauss-Newton step.
    /// </summary>
    public bool MinimizeWithin(double radius, Span<double> step)
    {
        var damping = 0.0;

        // The wanted damping always lies between these two bounds.
        var least = 0.0;
        var most = Math.Sqrt(Simd.Dot(Slope, Slope)) / radius;
        step.Clear();
        for (var attempt = 0; attempt < MaxDampingSteps; attempt++)
        {
            var guess = double.NaN;
            if (TrySolve(damping, step))
            {
                var length = Math.Sqrt(Simd.Dot(step, step));
                if (damping == 0 ? length <= radius : Math.Abs(length - radius) <= RadiusTolerance * radius)
                {
                    break;
                }

                if (length > radius)
                {
                    least = damping;
                }
                else
                {
                    most = damping;
                }

                guess = damping + DampingCorrection(step, length, radius);
            }
            else
            {
                least = damping;
            }

            var isWithinBounds = guess > least && guess < most;
            damping = isWithinBounds ? guess : Math.Max(LeastDampingFraction * most, Math.Sqrt(least * most));
        }

        return damping == 0;
    }

    /// <summary>Adds to a point the best multiple of a direction, out of those from nearest to farthest.</summary>
    public void MinimizeAlong(Span<double> point, ReadOnlySpan<double> direction, double nearest, double farthest)
    {
        var slope = Simd.Dot(Slope, direction) + BilinearForm(point, direction);
        var curvature = BilinearForm(direction, direction);

        // If the line does not curve upward, its minimum is at one end.
        var downhillEnd = slope < 0 ? farthest : nearest;
        var distance = curvature > 0 ? -slope / curvature : downhillEnd;
        Simd.AddScaled(point, Math.Min(Math.Max(distance, nearest), farthest), direction);
    }

    /// <summary>
    /// Newton's change of λ for the equation 1 / |p| = 1 / radius. With L Lᵀ = B + λ I and q = L⁻¹ p, it is
    /// (|p|² / |q|²) (|p| - radius) / radius.
    /// </summary>
    private double DampingCorrection(ReadOnlySpan<double> step, double length, double radius)
    {
        step.CopyTo(work);
        Cholesky.SolveLower(factor, work);
        return length * length / Simd.Dot(work, work) * (length - radius) / radius;
    }

    /// <summary>Solves (B + λ I) p = -g. Returns false if that matrix is not positive definite.</summary>
    private bool TrySolve(double damping, Span<double> step)
    {
        Curvature.CopyTo(factor, 0);
        for (var i = 0; i < n; i++)
        {
            factor[i * n + i] += damping;
        }

        if (!Cholesky.TryFactor(factor, n))
        {
            return false;
        }

        for (var i = 0; i < n; i++)
        {
            step[i] = -Slope[i];
        }

        Cholesky.Solve(factor, step);
        return true;
    }

    /// <summary>aᵀ B b.</summary>
    private double BilinearForm(ReadOnlySpan<double> a, ReadOnlySpan<double> b)
    {
        var sum = 0.0;
        for (var i = 0; i < n; i++)
        {
            for (var j = 0; j < n; j++)
            {
                sum += a[i] * Curvature[i * n + j] * b[j];
            }
        }

        return sum;
    }
}
