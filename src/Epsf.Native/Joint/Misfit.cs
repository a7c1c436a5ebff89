namespace Epsf.Joint;

/// <summary>How well a view's own fit went. A pixel's χ² is capped, so that one cosmic ray in the wings does not condemn it.</summary>
/// <param name="Core">χ² in the core.</param>
/// <param name="CoreFreedom">Its degrees of freedom.</param>
/// <param name="Wings">χ² elsewhere.</param>
/// <param name="WingFreedom">Its degrees of freedom.</param>
/// <param name="Likeliest">What the residuals look like, should they be too large.</param>
/// <param name="AbsoluteResidual">The sum of the absolute residuals in the core.</param>
/// <param name="Signal">The star's signal-to-noise ratio, against the noise that does not come from it.</param>
/// <param name="CorePixels">The unmasked pixels in the core.</param>
internal readonly record struct Misfit(double Core, double CoreFreedom, double Wings, double WingFreedom, Rejection Likeliest, double AbsoluteResidual, double Signal, int CorePixels)
{
    /// <summary>The core is where the model exceeds this fraction of the ePSF's peak.</summary>
    public const double CoreLevel = 0.01;

    private const double CoreCap = 100, WingCap = 16, LeastFreedom = 0.05;

    /// <summary>How many times the variance is too small for this view, beyond what chance allows.</summary>
    public double Excess => Math.Max(Ratio(Core, CoreFreedom), Ratio(Wings, WingFreedom));

    /// <summary>Judges a view whose pixels have just been weighed, and writes its samples of the noise.</summary>
    public static Misfit Measure(ViewPixels pixels, View view, in Matrix4 covariance, NoiseModel noise, Span<NoiseModel.Sample> samples)
    {
        var (flux, sky) = (view.Flux, view.Own[3]);
        var (level, coreCount, count) = (CoreLevel * noise.Peak * flux, 0, 0);
        for (var at = 0; at < pixels.Length; at++)
        {
            (count, coreCount) = (count + (pixels.Precision[at] > 0 ? 1 : 0), coreCount + (pixels.Precision[at] > 0 && pixels.Model[at] > level ? 1 : 0));
        }

        // The samples are spread evenly over the core, which may have two thirds of them, and over the wings.
        var coreShare = Math.Min(coreCount, 2 * samples.Length / 3);
        double coreStep = (double)coreShare / coreCount, wingStep = Math.Min((double)(samples.Length - coreShare) / (count - coreCount), 1);
        double core = 0, coreFreedom = 0, wings = 0, wingFreedom = 0, absolute = 0, coreDue = 0, wingDue = 0, inner = 0, ring = 0, outer = 0, power = 0;
        double innerLight = 0, ringLight = 0;
        var taken = 0;
        samples.Clear();
        for (var start = 0; start < pixels.Length; start += Simd.Width)
        {
            var spread = pixels.Mix(covariance.R0, start) * Simd.Load(pixels.Model, start) + pixels.Mix(covariance.R1, start) * Simd.Load(pixels.ByX, start)
                + pixels.Mix(covariance.R2, start) * Simd.Load(pixels.ByY, start) + pixels.Mix(covariance.R3, start);
            var freedoms = Vector.MaxNative(Lanes.One - Simd.Load(pixels.Weights, start) * spread, new(LeastFreedom));
            for (var at = start; at < start + Simd.Width; at++)
            {
                if (pixels.Precision[at] > 0)
                {
                    double light = pixels.Model[at], residual = pixels.Data[at] - light - sky, freedom = freedoms[at - start];
                    double square = residual * residual * pixels.Precision[at];
                    ref var due = ref light > level ? ref coreDue : ref wingDue;
                    if (light > level)
                    {
                        (core, coreFreedom, absolute, due) = (core + Math.Min(square, CoreCap), coreFreedom + freedom, absolute + Math.Abs(residual), due + coreStep);
                        power += light * light / pixels.Stated[at];
                        (inner, innerLight, ring, ringLight) = light > 25 * level
                            ? (inner + residual, innerLight + light, ring, ringLight)
                            : (inner, innerLight, ring + residual, ringLight + light);
                    }
                    else
                    {
                        (wings, wingFreedom, outer, due) = (wings + Math.Min(square, WingCap), wingFreedom + freedom, outer + residual, due + wingStep);
                    }

                    if (due >= 1 && taken < samples.Length)
                    {
                        (samples[taken++], due) = (new(residual * residual / freedom, pixels.Stated[at], Math.Max(light, 0), freedom), due - 1);
                    }
                }
            }
        }

        // The ring is the core below a quarter of the peak.
        var flatness = ring / ringLight - inner / innerLight;
        var likeliest = outer > Math.Abs(inner) + Math.Abs(ring) || Ratio(wings, wingFreedom) > Ratio(core, coreFreedom) ? Rejection.Neighbor
            : flatness > 0.1 ? Rejection.Broad
            : flatness < -0.1 ? Rejection.Sharp : Rejection.PoorFit;
        return new(core, coreFreedom, wings, wingFreedom, likeliest, absolute, Math.Sqrt(power / noise.For(flux).OfStated), coreCount);
    }

    /// <summary>χ² over the value that chance exceeds about one time in thirty.</summary>
    private static double Ratio(double chiSquare, double freedom) => chiSquare / (freedom + 2 * Math.Sqrt(2 * freedom) + 1);
}
