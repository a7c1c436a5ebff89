namespace Epsf.Fitting;

/// <summary>
/// Bounded least squares by the trust-region reflective method of Branch, Coleman and Li (1999).
/// The parameters should be scaled so that a step of 1 is large, but still reasonable.
/// </summary>
/// <remarks>
/// The gradient g drives each parameter toward one of its bounds. If that bound is at a distance v below 1, the
/// parameter's step is multiplied by √v, and |g| is added to its curvature. So the trust region narrows near a bound,
/// and the search stays inside the bounds. A step that would still cross a bound is replaced by the best of three:
/// the same step cut short, the step reflected at the bound, and a step straight downhill.
/// </remarks>
/// <param name="n">The number of parameters.</param>
/// <param name="costTolerance">
/// The search ends when a step is predicted to gain less than this fraction of the cost.
/// </param>
internal sealed class TrustRegionReflective(int n, double costTolerance = 1e-10)
{
    // For data that can be fitted exactly the cost tends to zero, so a step shorter than this also ends the search.
    private const double StepTolerance = 1e-10;

    // A parameter exactly on its bound would have a scale of zero, so the start is moved this far inside.
    private const double StartMargin = 1e-8;

    // If a step gains less than this fraction of what was predicted, the trust region shrinks. This constant and
    // the next three are the usual ones (Nocedal and Wright, algorithm 4.1).
    private const double PoorAgreement = 0.25;

    // The radius is then this fraction of that step's length.
    private const double ShrinkFactor = 0.25;

    // If a step gains more than this fraction, the trust region may grow.
    private const double GoodAgreement = 0.75;

    // The radius is then at least this multiple of that step's length.
    private const double GrowthFactor = 2;

    // A step stops short of a bound by a fraction of the way there, which is its squared length but at most this.
    // So short steps come ever closer, and the search converges quickly to an optimum that lies on a bound.
    private const double MaxShortfall = 0.005;

    // The fraction is at least this, so that it is not lost in round-off.
    private const double MinShortfall = 1e-12;

    private readonly QuadraticModel model = new(n);

    // For each parameter, √v and |g| near a bound. Elsewhere they are 1 and 0.
    private readonly double[] scales = new double[n];
    private readonly double[] boundCurvatures = new double[n];

    // The best step so far, another that may replace it, and a direction of search. All are in scaled parameters.
    private readonly double[] step = new double[n];
    private readonly double[] candidate = new double[n];
    private readonly double[] direction = new double[n];

    // The position after the step, and the derivatives before and after it.
    private readonly double[] trial = new double[n];
    private double[] gradient = new double[n];
    private double[] curvature = new double[n * n];
    private double[] trialGradient = new double[n];
    private double[] trialCurvature = new double[n * n];

    /// <summary>The start, and after <see cref="Minimize"/> the optimum.</summary>
    public double[] Position { get; } = new double[n];

    public double[] Lower { get; } = new double[n];

    public double[] Upper { get; } = new double[n];

    /// <summary>JᵀJ at the optimum.</summary>
    public ReadOnlySpan<double> Curvature => curvature;

    /// <summary>Moves <see cref="Position"/> to the optimum. Returns true if the search converged.</summary>
    /// <param name="problem">The cost.</param>
    /// <param name="budget">How many evaluations of the cost are left. Each one reduces it by 1.</param>
    public bool Minimize(ILeastSquares problem, ref int budget)
    {
        MoveInsideBounds();
        budget--;
        var cost = problem.Evaluate(Position, gradient, curvature);
        var radius = 1.0;
        while (double.IsFinite(cost))
        {
            var isGaussNewton = ChooseStep(radius);
            var predictedGain = -model.Change(step);
            if (!double.IsFinite(predictedGain))
            {
                return false;
            }

            SetTrialPosition();
            var length = Math.Sqrt(Simd.Dot(step, step));
            if (predictedGain <= costTolerance * cost || length <= StepTolerance)
            {
                // A full Gauss-Newton step this close to the optimum is safe to take without evaluating it.
                if (isGaussNewton)
                {
                    trial.CopyTo(Position, 0);
                }

                return true;
            }

            if (budget <= 0)
            {
                return false;
            }

            budget--;
            var trialCost = problem.Evaluate(trial, trialGradient, trialCurvature);
            var agreement = (cost - trialCost - BoundCost()) / predictedGain;
            radius = NextRadius(radius, length, agreement);
            if (trialCost < cost)
            {
                cost = trialCost;
                trial.CopyTo(Position, 0);
                (gradient, trialGradient) = (trialGradient, gradient);
                (curvature, trialCurvature) = (trialCurvature, curvature);
            }
        }

        return false;
    }

    private static double NextRadius(double radius, double stepLength, double agreement)
    {
        if (double.IsNaN(agreement) || agreement < PoorAgreement)
        {
            return ShrinkFactor * stepLength;
        }

        return agreement > GoodAgreement ? Math.Max(radius, GrowthFactor * stepLength) : radius;
    }

    private void MoveInsideBounds()
    {
        for (var i = 0; i < n; i++)
        {
            var margin = Math.Min(StartMargin, (Upper[i] - Lower[i]) / 4);
            Position[i] = Math.Min(Math.Max(Position[i], Lower[i] + margin), Upper[i] - margin);
        }
    }

    private void SetTrialPosition()
    {
        for (var i = 0; i < n; i++)
        {
            trial[i] = Math.Min(Math.Max(Position[i] + scales[i] * step[i], Lower[i]), Upper[i]);
        }
    }

    /// <summary>The part of the model's change that comes from the bounds, and which the real cost lacks.</summary>
    private double BoundCost()
    {
        var cost = 0.0;
        for (var i = 0; i < n; i++)
        {
            cost += 0.5 * boundCurvatures[i] * step[i] * step[i];
        }

        return cost;
    }

    /// <summary>Sets the step, in scaled parameters. Returns true if it is the full Gauss-Newton step.</summary>
    private bool ChooseStep(double radius)
    {
        BuildModel();
        var isGaussNewton = model.MinimizeWithin(radius, step);
        Array.Clear(candidate);
        var (toBound, boundedParameter) = FirstBound(candidate, step);
        if (toBound >= 1)
        {
            return isGaussNewton;
        }

        // The reflected step starts where the step meets the bound, and goes on with that parameter reversed.
        Simd.Combine(candidate, toBound, step, 0, step);
        step.CopyTo(direction, 0);
        direction[boundedParameter] = -direction[boundedParameter];

        // The first choice is the step cut short. The reflected step replaces it if it is better.
        var fractionOfWay = 1 - Math.Clamp(Simd.Dot(step, step), MinShortfall, MaxShortfall);
        Simd.Scale(step, fractionOfWay * toBound);
        TryLineSearch(nearest: (1 - fractionOfWay) * toBound, radius, fractionOfWay);

        // The last choice goes straight downhill from the current position.
        Array.Clear(candidate);
        Simd.Combine(direction, -1, model.Slope, 0, model.Slope);
        TryLineSearch(nearest: 0, radius, fractionOfWay);
        return false;
    }

    /// <summary>Sets the scales, and the quadratic model of the cost in the scaled parameters.</summary>
    private void BuildModel()
    {
        for (var i = 0; i < n; i++)
        {
            var distance = gradient[i] < 0 ? Upper[i] - Position[i] : Position[i] - Lower[i];
            var isNearBound = distance < 1;
            scales[i] = isNearBound ? Math.Sqrt(distance) : 1;
            boundCurvatures[i] = isNearBound ? Math.Abs(gradient[i]) : 0;
            model.Slope[i] = scales[i] * gradient[i];
        }

        for (var i = 0; i < n; i++)
        {
            for (var j = 0; j < n; j++)
            {
                var fromBound = i == j ? boundCurvatures[i] : 0;
                model.Curvature[i * n + j] = scales[i] * curvature[i * n + j] * scales[j] + fromBound;
            }
        }
    }

    /// <summary>Searches from the candidate along the direction. A result better than the step replaces it.</summary>
    /// <param name="nearest">The least multiple of the direction that is allowed.</param>
    /// <param name="radius">The radius of the trust region.</param>
    /// <param name="fractionOfWay">How much of the way to a bound the search may go.</param>
    private void TryLineSearch(double nearest, double radius, double fractionOfWay)
    {
        // The line leaves the trust region where |candidate + t direction| = radius, that is a t² + 2 b t + c = 0.
        var a = Simd.Dot(direction, direction);
        var b = Simd.Dot(candidate, direction);
        var c = Simd.Dot(candidate, candidate) - radius * radius;
        var toRadius = (Math.Sqrt(b * b - a * c) - b) / a;
        var farthest = Math.Min(toRadius, fractionOfWay * FirstBound(candidate, direction).Multiple);
        if (nearest <= farthest)
        {
            model.MinimizeAlong(candidate, direction, nearest, farthest);
            if (model.Change(candidate) < model.Change(step))
            {
                candidate.CopyTo(step, 0);
            }
        }
    }

    /// <summary>Follows a direction from the end of a step, to the first bound that it meets.</summary>
    /// <returns>The multiple of the direction that reaches the bound, and the parameter that has that bound.</returns>
    private (double Multiple, int Parameter) FirstBound(double[] from, double[] along)
    {
        var leastMultiple = double.PositiveInfinity;
        var parameter = 0;
        for (var i = 0; i < n; i++)
        {
            var rate = scales[i] * along[i];
            var start = Position[i] + scales[i] * from[i];
            var bound = rate > 0 ? Upper[i] : Lower[i];
            var multiple = (bound - start) / rate;
            if (rate != 0 && multiple < leastMultiple)
            {
                leastMultiple = multiple;
                parameter = i;
            }
        }

        return (leastMultiple, parameter);
    }
}
