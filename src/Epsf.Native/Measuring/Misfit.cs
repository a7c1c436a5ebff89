using Epsf.Finding;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>How well a star's measurement fits the pixels of its box.</summary>
internal static class Misfit
{
    /// <summary>Writes the QFit, the CFit and the reduced χ² of a measurement.</summary>
    /// <param name="exposure">The exposure.</param>
    /// <param name="subtracted">The star as it is subtracted from the exposure's residuals.</param>
    /// <param name="box">The star's box.</param>
    /// <param name="isForced">Whether its place was held.</param>
    /// <param name="stamp">Storage.</param>
    /// <param name="result">The measurement, whose flux differs a little from the subtracted one.</param>
    public static void Measure(
        Exposure exposure, PlacedStar subtracted, PixelBox box, bool isForced, Stamp stamp, ref Measurement result)
    {
        stamp.Sample(exposure.Shapes.Near(subtracted.Position), subtracted.Position, box, withSlopes: false);
        var change = result.Flux - subtracted.Flux;
        var sky = double.IsNaN(result.Sky) ? 0 : result.Sky;
        var middle = exposure.Image.Around(subtracted.Position, new Shape(0, 0));
        var absoluteSum = 0.0;
        var chiSquare = 0.0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            var values = stamp.Values(y - box.Top);
            for (var x = box.Left; x < box.Right; x++)
            {
                var weight = exposure.Weights[y, x];
                if (weight == 0)
                {
                    continue;
                }

                var residual = exposure.Residuals[y, x] - change * values[x - box.Left] - sky;
                absoluteSum += Math.Abs(residual);
                chiSquare += weight * weight * residual * residual;
                if (!middle.IsEmpty && y == middle.Top && x == middle.Left)
                {
                    result.CFit = residual / result.Flux;
                }
            }
        }

        var degreesOfFreedom = result.Pixels - ParameterLayout.FreeParameters(new Target(default, IsForced: isForced));
        result.QFit = absoluteSum / Math.Abs(result.Flux);
        result.ReducedChiSquare = degreesOfFreedom > 0 ? chiSquare / degreesOfFreedom : double.NaN;
    }
}
