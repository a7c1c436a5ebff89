namespace Epsf.Fitting;

/// <summary>The change gᵀp + ½ pᵀB p that a step p is predicted to make in a cost.</summary>
internal sealed class QuadraticModel(int n)
{
    private const int MaxDampingSteps = 30;
    private const double RadiusTolerance = 0.02;

    private readonly double[] factor = new double[n * n], work = new double[n];

    /// <summary>g.</summary>
    public double[] Slope { get; } = new double[n];

    /// <summary>B, by rows.</summary>
    public double[] Curvature { get; } = new double[n * n];

    public double Change(ReadOnlySpan<double> step) => Simd.Dot(Slope, step) + 0.5 * Form(step, step);

    /// <summary>
    /// Finds the best step no longer than a radius: (B + λ) p = -g, with λ from Moré and Sorensen's
    /// iteration. Returns true if that is the Gauss-Newton step, λ = 0.
    /// </summary>
    public bool MinimizeWithin(double radius, Span<double> step)
    {
        double damping = 0, least = 0, most = Math.Sqrt(Simd.Dot(Slope, Slope)) / radius;
        step.Clear();
        for (var attempt = 0; attempt < MaxDampingSteps; attempt++)
        {
            var next = double.NaN;
            if (TrySolve(damping, step))
            {
                var length = Math.Sqrt(Simd.Dot(step, step));
                if (damping == 0 ? length <= radius : Math.Abs(length - radius) <= RadiusTolerance * radius)
                {
                    break;
                }

                (least, most) = length > radius ? (damping, most) : (least, damping);
                step.CopyTo(work);
                Cholesky.SolveLower(factor, work);
                next = damping + length * length / Simd.Dot(work, work) * (length - radius) / radius;
            }
            else
            {
                least = damping;
            }

            damping = next > least && next < most ? next : Math.Max(1e-3 * most, Math.Sqrt(least * most));
        }

        return damping == 0;
    }

    /// <summary>Moves a point to the best place along a direction, between two multiples of it.</summary>
    public void MinimizeAlong(Span<double> point, ReadOnlySpan<double> direction, double nearest, double farthest)
    {
        double slope = Simd.Dot(Slope, direction) + Form(point, direction), curvature = Form(direction, direction);
        var distance = curvature > 0 ? -slope / curvature : slope < 0 ? farthest : nearest;
        Simd.AddScaled(point, Math.Min(Math.Max(distance, nearest), farthest), direction);
    }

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

    private double Form(ReadOnlySpan<double> a, ReadOnlySpan<double> b)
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
