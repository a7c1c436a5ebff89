namespace Epsf.Fitting;

/// <summary>
/// Bounded least squares by the trust-region reflective method of Branch, Coleman and Li (1999).
/// The parameters should be scaled so that a step of 1 is large but not wild.
/// </summary>
/// <remarks>
/// Each parameter is stretched by the root of its distance to the bound that the gradient drives it
/// toward, so the trust region narrows beside that bound and every iterate stays inside. A step that
/// would cross a bound is replaced by the best of three: cut short, reflected, or straight downhill.
/// </remarks>
/// <param name="n">The number of parameters.</param>
/// <param name="costTolerance">The search ends when a step is predicted to gain less than this fraction of the cost.</param>
internal sealed class TrustRegionReflective(int n, double costTolerance = 1e-10)
{
    // For data that can be fitted exactly, the search ends when a step is shorter than this.
    private const double StepTolerance = 1e-10;
    private const double StartMargin = 1e-8;

    private readonly QuadraticModel model = new(n);
    private readonly double[] stretch = new double[n], barrier = new double[n], trial = new double[n];
    private readonly double[] step = new double[n], candidate = new double[n], direction = new double[n];
    private double[] gradient = new double[n], trialGradient = new double[n];
    private double[] curvature = new double[n * n], trialCurvature = new double[n * n];

    /// <summary>The start, and after <see cref="Minimize"/> the optimum.</summary>
    public double[] Position { get; } = new double[n];

    public double[] Lower { get; } = new double[n];

    public double[] Upper { get; } = new double[n];

    /// <summary>JᵀJ at the optimum.</summary>
    public ReadOnlySpan<double> Curvature => curvature;

    /// <summary>Returns true if it converged. Each evaluation of the problem comes out of a budget.</summary>
    public bool Minimize(ILeastSquares problem, ref int budget)
    {
        for (var i = 0; i < n; i++)
        {
            var margin = Math.Min(StartMargin, (Upper[i] - Lower[i]) / 4);
            Position[i] = Math.Min(Math.Max(Position[i], Lower[i] + margin), Upper[i] - margin);
        }

        budget--;
        double cost = problem.Evaluate(Position, gradient, curvature), radius = 1;
        while (double.IsFinite(cost))
        {
            var isNewton = ChooseStep(radius);
            double gain = -model.Change(step), length = Math.Sqrt(Simd.Dot(step, step)), barrierCost = 0;
            if (!double.IsFinite(gain))
            {
                return false;
            }

            for (var i = 0; i < n; i++)
            {
                trial[i] = Math.Min(Math.Max(Position[i] + stretch[i] * step[i], Lower[i]), Upper[i]);
                barrierCost += 0.5 * barrier[i] * step[i] * step[i];
            }

            if (gain <= costTolerance * cost || length <= StepTolerance)
            {
                (isNewton ? trial : Position).CopyTo(Position, 0);
                return true;
            }

            if (budget <= 0)
            {
                return false;
            }

            budget--;
            var trialCost = problem.Evaluate(trial, trialGradient, trialCurvature);
            var agreement = (cost - trialCost - barrierCost) / gain;
            radius = !(agreement >= 0.25) ? 0.25 * length : agreement > 0.75 ? Math.Max(radius, 2 * length) : radius;
            if (trialCost < cost)
            {
                cost = trialCost;
                trial.CopyTo(Position, 0);
                (gradient, trialGradient, curvature, trialCurvature) = (trialGradient, gradient, trialCurvature, curvature);
            }
        }

        return false;
    }

    /// <summary>Sets the step, in stretched parameters. Returns true for an undamped one.</summary>
    private bool ChooseStep(double radius)
    {
        BuildModel();
        var isNewton = model.MinimizeWithin(radius, step);
        Array.Clear(candidate);
        var (room, hit) = RoomAlong(candidate, step);
        if (room >= 1)
        {
            return isNewton;
        }

        // Every step stops this fraction of the way to a bound. It tends to 1 as the steps shrink.
        var restraint = 1 - Math.Clamp(Simd.Dot(step, step), 1e-12, 0.005);
        step.CopyTo(direction, 0);
        direction[hit] = -direction[hit];
        Simd.Combine(candidate, room, step, 0, step);
        Simd.Scale(step, restraint * room);
        Consider((1 - restraint) * room, radius, restraint);

        Array.Clear(candidate);
        Simd.Combine(direction, -1, model.Slope, 0, model.Slope);
        Consider(0, radius, restraint);
        return false;
    }

    private void BuildModel()
    {
        for (var i = 0; i < n; i++)
        {
            var distance = gradient[i] < 0 ? Upper[i] - Position[i] : Position[i] - Lower[i];
            (stretch[i], barrier[i]) = distance < 1 ? (Math.Sqrt(distance), Math.Abs(gradient[i])) : (1, 0);
            model.Slope[i] = stretch[i] * gradient[i];
        }

        for (var i = 0; i < n; i++)
        {
            for (var j = 0; j < n; j++)
            {
                model.Curvature[i * n + j] = stretch[i] * curvature[i * n + j] * stretch[j] + (i == j ? barrier[i] : 0);
            }
        }
    }

    /// <summary>Searches from the candidate along the direction, and takes the result if it beats the step.</summary>
    private void Consider(double nearest, double radius, double restraint)
    {
        double a = Simd.Dot(direction, direction), b = Simd.Dot(candidate, direction);
        var toRadius = (Math.Sqrt(b * b - a * (Simd.Dot(candidate, candidate) - radius * radius)) - b) / a;
        var farthest = Math.Min(toRadius, restraint * RoomAlong(candidate, direction).Room);
        if (nearest <= farthest)
        {
            model.MinimizeAlong(candidate, direction, nearest, farthest);
            if (model.Change(candidate) < model.Change(step))
            {
                candidate.CopyTo(step, 0);
            }
        }
    }

    /// <summary>The multiple of a direction that leads from a step to the first bound, and whose bound it is.</summary>
    private (double Room, int Parameter) RoomAlong(double[] from, double[] along)
    {
        var first = (Room: double.PositiveInfinity, Parameter: 0);
        for (var i = 0; i < n; i++)
        {
            double speed = stretch[i] * along[i], at = Position[i] + stretch[i] * from[i];
            var room = ((speed > 0 ? Upper[i] : Lower[i]) - at) / speed;
            first = speed != 0 && room < first.Room ? (room, i) : first;
        }

        return first;
    }
}
