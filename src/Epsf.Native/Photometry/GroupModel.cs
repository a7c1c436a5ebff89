using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>
/// The light of a group's stars, as a least-squares problem. Each star has three parameters: its flux
/// in a unit of its own, and its offsets from where it was placed. One instance serves one thread.
/// </summary>
internal sealed class GroupModel(GroupPixels pixels) : ILeastSquares
{
    private readonly Member[] members = new Member[StarGroups.MostMembers];
    private double[] vectors = [], residuals = [];

    public int Stars { get; private set; }

    /// <summary>The weighted data less the model, at the last evaluation.</summary>
    public Span<double> Residuals => residuals.AsSpan(0, pixels.Length);

    public void Start(int stars)
    {
        Stars = stars;
        Buffers.Fit(ref vectors, 3 * stars * pixels.Length);
        Buffers.Fit(ref residuals, pixels.Length);
    }

    public void Place(int star, IStarShape shape, Point origin, bool isForced)
    {
        members[star] = new() { Shape = shape, Origin = origin, IsForced = isForced, FluxUnit = 1, SampledAt = new(double.NaN, 0) };
        MoveTo(star, default);
    }

    public ref double FluxUnit(int star) => ref members[star].FluxUnit;

    /// <summary>The derivative of the model by a parameter, for a star of unit flux.</summary>
    public Span<double> Vector(int parameter) => vectors.AsSpan(parameter * pixels.Length, pixels.Length);

    public double Evaluate(ReadOnlySpan<double> parameters, Span<double> gradient, Span<double> curvature)
    {
        var n = 3 * Stars;
        Span<double> scales = stackalloc double[n];
        pixels.Data.CopyTo(residuals);
        for (var star = 0; star < Stars; star++)
        {
            var flux = parameters[3 * star] * members[star].FluxUnit;
            MoveTo(star, new(parameters[3 * star + 1], parameters[3 * star + 2]));
            Simd.AddScaled(Residuals, -flux, Vector(3 * star));
            scales[3 * star] = members[star].FluxUnit;
            scales[3 * star + 1] = scales[3 * star + 2] = members[star].IsForced ? 0 : flux;
        }

        for (var i = 0; i < n; i++)
        {
            var vector = Vector(i);
            gradient[i] = -scales[i] * Simd.Dot(vector, Residuals);
            for (var j = 0; j <= i; j++)
            {
                curvature[i * n + j] = curvature[j * n + i] = scales[i] * scales[j] * Simd.Dot(vector, Vector(j));
            }

            // A parameter that changes nothing stays where it is, and must not make the matrix singular.
            curvature[i * n + i] += scales[i] == 0 ? 1 : 0;
        }

        return 0.5 * Simd.Dot(Residuals, Residuals);
    }

    private void MoveTo(int star, Point offset)
    {
        ref var member = ref members[star];
        var center = member.IsForced ? member.Origin : member.Origin + offset;
        if (center != member.SampledAt)
        {
            pixels.Sample(member.Shape, member.SampledAt = center, vectors.AsSpan(3 * star * pixels.Length));
        }
    }

    private struct Member
    {
        public IStarShape Shape;
        public Point Origin, SampledAt;
        public double FluxUnit;
        public bool IsForced;
    }
}
