using Epsf.Joint.Basis;

namespace Epsf.Joint.Views;

/// <summary>Fits a view on its own to an ePSF by Gauss-Newton, with the pixels' weights renewed at each step.</summary>
internal sealed class ViewFitter(EpsfComponents epsf, NoiseModel noise, SkyPrior sky, double fwhm, int mostSteps)
{
    // A fit ends when its step is this fraction of its error. So a star that has settled does not move at all.
    private const double LeastStepInSigmas = 0.05;

    // The model is nearly linear only for steps up to these, in log flux and in FWHMs.
    private const double LongestFluxStep = 0.5;
    private const double LongestShiftInFwhm = 0.25;

    /// <summary>Returns the view with its new fit. If the fit breaks down, the view is dropped.</summary>
    /// <param name="view">The view, whose last fit is the start.</param>
    /// <param name="pixels">Scratch space.</param>
    /// <param name="samples">Receives some of the residuals, for the noise model.</param>
    public View Fit(View view, ViewPixels pixels, Span<NoiseSample> samples)
    {
        pixels.Load(view, epsf);
        var parameters = view.Fit.Parameters;
        for (var steps = 0; ; steps++)
        {
            var (information, gradient) = pixels.Linearize(parameters, noise);
            var covariance = sky.Covariance(information);

            // Step to the mean of the sky's prior, and take the Gauss-Newton step from there.
            var toMeanSky = ViewParameters.OnlySky(sky.Mean - parameters.Sky);
            var step = toMeanSky + covariance * (gradient - information * toMeanSky);
            var squaredSigmas = step.Dot(information * step);
            if (!double.IsFinite(squaredSigmas))
            {
                var failed = new ViewFit(parameters, information, gradient);
                return view.Dropped(Rejection.NoStar) with { Fit = failed };
            }

            if (steps == mostSteps || squaredSigmas < LeastStepInSigmas * LeastStepInSigmas)
            {
                var misfit = Residuals.Measure(pixels, parameters, covariance, noise, samples);
                return view with { Fit = new ViewFit(parameters, information, gradient, misfit) };
            }

            parameters += Shortened(step);
        }
    }

    private ViewParameters Shortened(ViewParameters step)
    {
        var fluxLimit = LongestFluxStep / Math.Abs(step.LogFlux);
        var shiftLimit = LongestShiftInFwhm * fwhm / step.Center.Length;
        return Math.Min(1, Math.Min(fluxLimit, shiftLimit)) * step;
    }
}
