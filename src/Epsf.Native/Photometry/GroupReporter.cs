using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>Turns a group's finished fit into a <see cref="Measurement"/> of each member.</summary>
internal sealed class GroupReporter(Scene scene, GroupPixels pixels, GroupModel model, GroupCovariance covariance)
{
    // In pixels. The solver never quite reaches a bound, so a star this near one is taken to be on it.
    private const double BoundMargin = 1e-3;

    /// <summary>Writes what the fit says of one star, and leaves the rest of its measurement as it is.</summary>
    /// <param name="member">The star's index within its group.</param>
    /// <param name="star">Its index among the scene's targets.</param>
    /// <param name="parameters">The group's best parameters.</param>
    /// <param name="converged">Whether the solver converged.</param>
    /// <param name="result">The star's measurement.</param>
    public void Write(int member, int star, ReadOnlySpan<double> parameters, bool converged, ref Measurement result)
    {
        var target = scene.Targets[star];
        var shift = model.ShiftOf(member, parameters);
        result.Flux = model.FluxOf(member, parameters);
        result.Position = target.Position + shift;
        result.FluxError = model.FluxUnit(member) * covariance.Sigma(ParameterLayout.Flux(member));

        var isPositionFitted = !target.IsForced && result.Flux != 0;
        result.PositionError = isPositionFitted
            ? new Point(covariance.Sigma(ParameterLayout.X(member)), covariance.Sigma(ParameterLayout.Y(member)))
            : new Point(double.NaN, double.NaN);

        var (absoluteSum, chiSquare) = SumResiduals(scene.Boxes[star]);
        var degreesOfFreedom = result.Pixels - ParameterLayout.FreeParameters(target);
        var hasChiSquare = scene.Image.Errors is not null && degreesOfFreedom > 0;
        result.QFit = absoluteSum / Math.Abs(result.Flux);
        result.CFit = ResidualNearest(target.Position) / result.Flux;
        result.ReducedChiSquare = hasChiSquare ? chiSquare / degreesOfFreedom : double.NaN;

        result.Cautions = (result.Cautions & Scene.LastingCautions) | CautionsOfFit(result, shift, converged);
    }

    /// <summary>Σ |r| and Σ (r / σ)² over the usable pixels of a box, where r is the data minus the model.</summary>
    private (double AbsoluteSum, double ChiSquare) SumResiduals(PixelBox box)
    {
        var weighted = model.Residuals;
        var weights = pixels.Weights;
        var absoluteSum = 0.0;
        var chiSquare = 0.0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                var index = pixels.IndexOf(y, x);
                if (index != GroupPixels.NoIndex)
                {
                    absoluteSum += Math.Abs(weighted[index]) / weights[index];
                    chiSquare += weighted[index] * weighted[index];
                }
            }
        }

        return (absoluteSum, chiSquare);
    }

    /// <summary>The data minus the model in the pixel nearest a place, or NaN if that pixel was not fitted.</summary>
    private double ResidualNearest(Point place)
    {
        var pixel = scene.Image.Around(place, new Shape(0, 0));
        var index = pixel.IsEmpty ? GroupPixels.NoIndex : pixels.IndexOf(pixel.Top, pixel.Left);
        return index == GroupPixels.NoIndex ? double.NaN : model.Residuals[index] / pixels.Weights[index];
    }

    private Cautions CautionsOfFit(in Measurement result, Point shift, bool converged)
    {
        var distanceToBound = Math.Min(scene.MaxShift.X - Math.Abs(shift.X), scene.MaxShift.Y - Math.Abs(shift.Y));
        return FlagIf(!converged, Cautions.NotConverged)
            | FlagIf(scene.Image.IsOutside(result.Position), Cautions.OffImage)
            | FlagIf(!(result.Flux > 0), Cautions.NegativeFlux)
            | FlagIf(!double.IsFinite(result.FluxError), Cautions.NoCovariance)
            | FlagIf(distanceToBound < BoundMargin, Cautions.NearBound);
    }

    private static Cautions FlagIf(bool condition, Cautions caution) => condition ? caution : Cautions.None;
}
