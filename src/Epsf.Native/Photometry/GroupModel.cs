using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>The light of a group's stars, as a least-squares problem. One instance serves one thread.</summary>
/// <remarks>
/// The model of pixel p is Σₖ fₖ Ψₖ(p - targetₖ - shiftₖ). Member k has three parameters, in the order of
/// <see cref="ParameterLayout"/>: its flux fₖ in a unit of its own, and the x and y of its shift in pixels.
/// The units keep the parameters of bright and faint stars near 1.
/// The Jacobian's column for parameter i is <see cref="Scales"/>[i] times <see cref="Derivative"/>(i).
/// </remarks>
internal sealed class GroupModel(GroupPixels pixels) : ILeastSquares
{
    private readonly Member[] members = new Member[StarGroups.MostMembers];
    private readonly double[] scales = new double[ParameterLayout.MostParameters];
    private double[] derivatives = [];
    private double[] residuals = [];

    public int MemberCount { get; private set; }

    public int ParameterCount => ParameterLayout.PerStar * MemberCount;

    /// <summary>The weighted data minus the model, at the last evaluation.</summary>
    public Span<double> Residuals => residuals.AsSpan(0, pixels.Length);

    /// <summary>The factor of each column of the Jacobian at the last evaluation. A fixed parameter has 0.</summary>
    public ReadOnlySpan<double> Scales => scales.AsSpan(0, ParameterCount);

    /// <summary>Makes room for a group whose pixels have been loaded. Each member must then be set.</summary>
    public void Reset(int memberCount)
    {
        MemberCount = memberCount;
        Buffers.Fit(ref derivatives, ParameterCount * pixels.Length);
        Buffers.Fit(ref residuals, pixels.Length);
    }

    /// <summary>Gives a member its ePSF, and puts it at its target's position.</summary>
    public void SetMember(int member, IStarShape shape, in Target target)
    {
        members[member] = new Member { Shape = shape, Target = target, FluxUnit = 1 };
        SampleAt(member, target.Position);
    }

    /// <summary>The flux of a member whose flux parameter is 1.</summary>
    public ref double FluxUnit(int member) => ref members[member].FluxUnit;

    /// <summary>The derivative of the weighted model by a flux, or by a shift for a star of unit flux.</summary>
    public Span<double> Derivative(int parameter) => derivatives.AsSpan(parameter * pixels.Length, pixels.Length);

    /// <summary>The weighted light of a member with unit flux, where it was last put.</summary>
    public Span<double> Light(int member) => Derivative(ParameterLayout.Flux(member));

    public double FluxOf(int member, ReadOnlySpan<double> parameters) =>
        parameters[ParameterLayout.Flux(member)] * members[member].FluxUnit;

    /// <summary>How far some parameters put a member from its target. A forced star does not move.</summary>
    public Point ShiftOf(int member, ReadOnlySpan<double> parameters) => members[member].Target.IsForced
        ? new Point(0, 0)
        : new Point(parameters[ParameterLayout.X(member)], parameters[ParameterLayout.Y(member)]);

    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        pixels.Data.CopyTo(residuals);
        for (var member = 0; member < MemberCount; member++)
        {
            SubtractMember(member, parameters);
        }

        WriteNormalEquations(gradient, curvature);
        return 0.5 * Simd.Dot(Residuals, Residuals) + AddPriors(parameters, gradient, curvature);
    }

    /// <summary>Adds the Gaussian priors on the members' shifts, and returns their cost.</summary>
    private double AddPriors(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        var cost = 0.0;
        for (var member = 0; member < MemberCount; member++)
        {
            var sigma = members[member].Target.PositionSigma;
            if (sigma > 0)
            {
                foreach (var i in (ReadOnlySpan<int>)[ParameterLayout.X(member), ParameterLayout.Y(member)])
                {
                    var precision = 1 / (sigma * sigma);
                    gradient[i] += precision * parameters[i];
                    curvature[i * ParameterCount + i] += precision;
                    cost += 0.5 * precision * parameters[i] * parameters[i];
                }
            }
        }

        return cost;
    }

    /// <summary>Takes a member's light from the residuals, and updates its columns of the Jacobian.</summary>
    private void SubtractMember(int member, ReadOnlySpan<double> parameters)
    {
        ref var star = ref members[member];
        var center = star.Target.Position + ShiftOf(member, parameters);
        if (center != star.SampledAt)
        {
            SampleAt(member, center);
        }

        var flux = FluxOf(member, parameters);
        Simd.AddScaled(Residuals, -flux, Light(member));

        var shiftScale = star.Target.IsForced ? 0 : flux;
        scales[ParameterLayout.Flux(member)] = star.FluxUnit;
        scales[ParameterLayout.X(member)] = shiftScale;
        scales[ParameterLayout.Y(member)] = shiftScale;
    }

    private void SampleAt(int member, Point center)
    {
        var ownDerivatives = derivatives.AsSpan(ParameterLayout.Flux(member) * pixels.Length);
        pixels.Sample(members[member].Shape, center, ownDerivatives);
        members[member].SampledAt = center;
    }

    /// <summary>Writes the gradient -Jᵀr and the curvature JᵀJ, where J is the Jacobian of the model.</summary>
    private void WriteNormalEquations(Span<double> gradient, Span<double> curvature)
    {
        var n = ParameterCount;
        for (var i = 0; i < n; i++)
        {
            var derivative = Derivative(i);
            gradient[i] = -scales[i] * Simd.Dot(derivative, Residuals);
            for (var j = 0; j <= i; j++)
            {
                var product = scales[i] * scales[j] * Simd.Dot(derivative, Derivative(j));
                curvature[i * n + j] = product;
                curvature[j * n + i] = product;
            }

            // A parameter that changes nothing stays where it is, and must not make the matrix singular.
            if (scales[i] == 0)
            {
                curvature[i * n + i] += 1;
            }
        }
    }

    private struct Member
    {
        public IStarShape Shape;
        public Target Target;
        public double FluxUnit;

        // The centre at which its derivatives were last sampled.
        public Point SampledAt;
    }
}
