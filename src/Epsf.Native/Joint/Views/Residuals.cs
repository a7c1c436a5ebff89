using System.Runtime.CompilerServices;

namespace Epsf.Joint.Views;

/// <summary>Sums up the residuals of a view's own fit as a <see cref="Misfit"/>, and samples them for noise.</summary>
internal static class Residuals
{
    // The core is where the model exceeds this fraction of the star's peak, and the wings are the rest.
    private const double CoreLevel = 0.01;

    // The top of the core is where the model is this many times higher still: a quarter of the peak. The rest of the
    // core is its flank.
    private const double TopOverCore = 25;

    // A pixel's χ² is capped, so that one cosmic ray does not condemn a view. One in the core matters more.
    private const double CoreCap = 100;
    private const double WingCap = 16;

    // A residual is divided by its pixel's freedom, which must therefore not reach zero.
    private const double LeastFreedom = 0.05;

    // A star is broad or sharp if its flank and its top depart from the model by fractions that differ by this much.
    private const double LeastFlatness = 0.1;

    /// <summary>Measures a fit whose pixels have just been linearised at its parameters.</summary>
    /// <param name="pixels">The pixels.</param>
    /// <param name="parameters">The fitted parameters.</param>
    /// <param name="covariance">Their covariance.</param>
    /// <param name="noise">The noise model.</param>
    /// <param name="samples">Receives some of the residuals. Any that are not needed are cleared.</param>
    public static Misfit Measure(
        ViewPixels pixels,
        ViewParameters parameters,
        in Matrix4 covariance,
        NoiseModel noise,
        Span<NoiseSample> samples)
    {
        var flux = parameters.Flux;
        var sky = parameters.Sky;
        var coreLevel = CoreLevel * noise.Peak * flux;
        var (corePixels, wingPixels) = CountPixels(pixels, coreLevel);
        var (coreSampler, wingSampler) = Samplers(samples.Length, corePixels, wingPixels);
        var sums = default(Sums);
        var taken = 0;
        samples.Clear();
        for (var start = 0; start < pixels.Length; start += Simd.Width)
        {
            var freedoms = Vector.MaxNative(Lanes.One - pixels.Leverage(covariance, start), new Lanes(LeastFreedom));
            for (var at = start; at < start + Simd.Width; at++)
            {
                if (!(pixels.Precision[at] > 0))
                {
                    continue;
                }

                var light = pixels.Model[at];
                var residual = pixels.Data[at] - light - sky;
                var freedom = freedoms[at - start];
                var chiSquare = residual * residual * pixels.Precision[at];
                var stated = pixels.StatedVariance[at];
                bool isSample;
                if (light > coreLevel)
                {
                    sums.AddToCore(residual, chiSquare, freedom);
                    sums.AddLight(light, residual, stated, isTop: light > TopOverCore * coreLevel);
                    isSample = coreSampler.TakesNext();
                }
                else
                {
                    sums.AddToWings(residual, chiSquare, freedom);
                    isSample = wingSampler.TakesNext();
                }

                if (isSample && taken < samples.Length)
                {
                    samples[taken++] = new(residual * residual / freedom, stated, Math.Max(light, 0), freedom);
                }
            }
        }

        return sums.ToMisfit(noise, corePixels);
    }

    private static (int Core, int Wings) CountPixels(ViewPixels pixels, double coreLevel)
    {
        var all = 0;
        var core = 0;
        for (var at = 0; at < pixels.Length; at++)
        {
            if (pixels.Precision[at] > 0)
            {
                all++;
                core += pixels.Model[at] > coreLevel ? 1 : 0;
            }
        }

        return (core, all - core);
    }

    /// <summary>Shares the samples between the core, which may have two thirds of them, and the wings.</summary>
    private static (EvenSampler Core, EvenSampler Wings) Samplers(int samples, int corePixels, int wingPixels)
    {
        var fromCore = Math.Min(corePixels, 2 * samples / 3);
        var core = new EvenSampler((double)fromCore / corePixels);
        var wings = new EvenSampler(Math.Min((double)(samples - fromCore) / wingPixels, 1));
        return (core, wings);
    }

    /// <summary>Takes some fraction of a run of pixels, evenly spaced.</summary>
    private struct EvenSampler(double fraction)
    {
        private double owed;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public bool TakesNext()
        {
            owed += fraction;
            if (owed >= 1)
            {
                owed -= 1;
                return true;
            }

            return false;
        }
    }

    /// <summary>Sums over the pixels of one view.</summary>
    private struct Sums
    {
        private double coreChiSquare;
        private double coreFreedom;
        private double coreAbsoluteResidual;
        private double squaredSignal;
        private double topResidual;
        private double topLight;
        private double flankResidual;
        private double flankLight;
        private double wingChiSquare;
        private double wingFreedom;
        private double wingResidual;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void AddToCore(double residual, double chiSquare, double freedom)
        {
            coreChiSquare += Math.Min(chiSquare, CoreCap);
            coreFreedom += freedom;
            coreAbsoluteResidual += Math.Abs(residual);
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void AddLight(double light, double residual, double statedVariance, bool isTop)
        {
            squaredSignal += light * light / statedVariance;
            if (isTop)
            {
                topResidual += residual;
                topLight += light;
            }
            else
            {
                flankResidual += residual;
                flankLight += light;
            }
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void AddToWings(double residual, double chiSquare, double freedom)
        {
            wingChiSquare += Math.Min(chiSquare, WingCap);
            wingFreedom += freedom;
            wingResidual += residual;
        }

        public readonly Misfit ToMisfit(NoiseModel noise, int corePixels)
        {
            var core = new ChiSquare(coreChiSquare, coreFreedom);
            var wings = new ChiSquare(wingChiSquare, wingFreedom);
            var signal = Math.Sqrt(squaredSignal / noise.Stated);
            return new Misfit(core, wings, LikelyCause(core, wings), coreAbsoluteResidual, signal, corePixels);
        }

        private readonly Rejection LikelyCause(ChiSquare core, ChiSquare wings)
        {
            var hasLightInWings = wingResidual > Math.Abs(topResidual) + Math.Abs(flankResidual);
            if (hasLightInWings || wings.Excess > core.Excess)
            {
                return Rejection.Neighbor;
            }

            var flatness = flankResidual / flankLight - topResidual / topLight;
            return flatness switch
            {
                > LeastFlatness => Rejection.Broad,
                < -LeastFlatness => Rejection.Sharp,
                _ => Rejection.PoorFit,
            };
        }
    }
}
