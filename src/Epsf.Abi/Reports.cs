using Epsf.Comparing;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Joint;
using Epsf.Variation;

namespace Epsf.Abi;

/// <summary>Results of many parts, as named arrays.</summary>
internal static class Reports
{
    public static void Send(Caller caller, Validation validation, StarFit[] fits, Shape? oversampling)
    {
        caller.Send("summary", validation.Fwhm, validation.DitherSpread, PhaseErrors.Significance);
        caller.Send("residual_map", validation.ResidualMap());
        Send(caller, "", validation.Fitted, fits);
        Send(caller, "aperture_", validation.Summed, validation.Apertures);
        if (oversampling is { } steps)
        {
            Interpolation.EpsfModel.CheckOversampling(steps);
            caller.Send("samples_per_gridsection", PixelPhases.PerGridsection(fits, steps));
        }
    }

    public static void Send(Caller caller, JointResult result)
    {
        var (knotsY, knotsX, coefficients) = result.Spline.Parts;
        caller.Send("epsf", result.Epsf);
        caller.Send("knots_y", knotsY);
        caller.Send("knots_x", knotsX);
        caller.Send("coefficients", coefficients);
        caller.Send("error_map", result.Errors.Map);
        caller.Send("summary", result.Errors.Flux, result.Errors.Position, result.Fwhm, result.DitherSpread, result.StarScatter);
        caller.Send("stars", [.. result.Details.SelectMany(s => (double[])[(int)s.Rejection, s.Weight, s.Sky, s.FluxStrays ? 1 : 0, s.CenterStrays ? 1 : 0])]);
        if (result.CenterAsymmetry is { } asymmetry)
        {
            caller.Send("center_asymmetry", asymmetry.X, asymmetry.Y);
        }

        if (result.Varying is { } varying)
        {
            caller.Send("terms", [.. varying.Terms.SelectMany(term => (double[])[term.X, term.Y, term.Flux, term.Mode])]);
            caller.Send("components", [.. varying.Components.SelectMany(component => component.Values.ToArray())]);
            caller.Send("amplitudes", [.. result.Amplitudes.SelectMany(frame => (double[])[frame.Key, .. frame.Value])]);
            Send(caller, "domain", varying.Domain);
        }

        if (result.Distortion is { } distortion)
        {
            caller.Send("distortion", distortion.Coefficients);
            caller.Send("distortion_degree", distortion.Degree);
            Send(caller, "distortion_domain", distortion.Domain);
        }

        if (result.Frames.Count > 0)
        {
            caller.Send("frames", [.. result.Frames.SelectMany(f => (double[])[f.Frame, f.Views, f.Scale, f.Offset.X, f.Offset.Y])]);
        }
    }

    public static void Send(Caller caller, Comparison comparison)
    {
        caller.Send(comparison.ToString(), array: null);
        foreach (var (i, s) in comparison.Scores.Index())
        {
            caller.Send(
                $"measures{i}", s.Seconds, s.QFit.Value, s.FluxScatter.Value, s.PositionScatter.Value, s.FluxRipple.Amplitude, s.PositionRipple.Amplitude, s.Epsf.LargestDifference, s.FluxDifference, s.PositionDifference);
            caller.Send($"values{i}", s.Epsf.Values);
            caller.Send($"difference{i}", s.Epsf.Difference);
            caller.Send($"stars{i}", s.StarDifferences);
            caller.Send($"residuals{i}", s.Residuals);
        }
    }

    private static void Send(Caller caller, string name, Domain domain) =>
        caller.Send(name, domain.Middle.X, domain.Middle.Y, domain.Half.X, domain.Half.Y, domain.MiddleFlux, domain.HalfFlux);

    private static void Send(Caller caller, string prefix, PhaseErrors errors, StarFit[] measured)
    {
        caller.Send(prefix + "measured", Grid.Tabulate(new(3, measured.Length), (row, i) => row == 0 ? measured[i].Flux : Axis(measured[i].Center, row - 1)));
        caller.Send(prefix + "phases", Grid.Tabulate(new(2, measured.Length), (row, i) => Axis(errors.Phases[i], row)));
        caller.Send(prefix + "residuals", errors.Residuals);
        caller.Send(prefix + "uniformity", errors.Uniformity);
        foreach (var (name, map) in errors.Maps.Zip(["flux", "x", "y"], (map, name) => (name, map)))
        {
            if (map is not null)
            {
                caller.Send($"{prefix}{name}_map", map.Medians);
                caller.Send($"{prefix}{name}_figures", map.Amplitude, map.NoiseAmplitude(), map.PValue());
            }
        }

        static double Axis(Point point, int axis) => axis == 0 ? point.X : point.Y;
    }
}
