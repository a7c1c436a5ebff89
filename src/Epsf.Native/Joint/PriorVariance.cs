namespace Epsf.Joint;

/// <summary>
/// The prior variance of a family of modes, as exp(θ·x) for a mode with features x. The evidence sets
/// θ, within a broad Gaussian prior of its own that decides where the data are silent.
/// </summary>
/// <param name="usual">The mean of that prior.</param>
/// <param name="latitude">Its widths. Zero fixes an element.</param>
/// <param name="start">Where θ starts, in those widths from that mean.</param>
internal sealed class PriorVariance(Quad usual, Quad latitude, Quad start = default)
{
    private const int NewtonSteps = 8;
    private const double LongestStep = 2;

    // The update crawls toward a variance of zero, so steps that keep their direction are lengthened.
    private const double BoostStep = 0.7, MostBoost = 3;

    private Quad deviates = start, lastChange;
    private double boost;

    public static PriorVariance OfWidth(double width, double latitude) => new(Vector256.Create(2 * Math.Log(width), 0, 0, 0), Vector256.Create(latitude, 0, 0, 0));

    public double Width(Quad features) => Math.Exp(0.5 * Vector256.Dot(features, usual + latitude * deviates));

    /// <summary>
    /// MacKay's update, for any log-linear law: it minimises Σ γ ln v + z² / v, where z is a mode's
    /// amplitude and γ the fraction of it that the data decide. Its fixed point maximises the evidence.
    /// </summary>
    public void Update(ReadOnlySpan<(Quad Features, double Amplitude, double Freedom)> modes)
    {
        var before = deviates;
        for (var step = 0; step < NewtonSteps; step++)
        {
            var (curvature, slope) = (2 * Matrix4.Identity, 2 * deviates);
            foreach (var (features, amplitude, freedom) in modes)
            {
                var (x, score) = (latitude * features, amplitude / Width(features));
                var weighted = score * score * x;
                (curvature, slope) = (curvature + new Matrix4(x[0] * weighted, x[1] * weighted, x[2] * weighted, x[3] * weighted), slope + freedom * x - weighted);
            }

            var move = curvature.Inverse * slope;
            deviates -= Math.Min(1, LongestStep / Vector256.Sum(Vector256.Abs(latitude * move))) * move;
        }

        var change = deviates - before;
        boost = Vector256.Dot(change, lastChange) > 0 ? Math.Min(boost + BoostStep, MostBoost) : 0;
        (deviates, lastChange) = (deviates + Math.Min(boost, LongestStep / Vector256.Sum(Vector256.Abs(latitude * change))) * change, change);
    }
}
