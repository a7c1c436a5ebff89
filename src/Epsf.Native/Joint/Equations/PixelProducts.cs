using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>
/// BᵀWJ for one view: the weighted product of each B-spline with the model's derivative by each of the view's
/// parameters. The B-splines are separable, so the sums run first along each row of pixels, and then down the columns.
/// </summary>
internal sealed class PixelProducts(Shape coefficients)
{
    private readonly Grid[] byParameter =
        [.. Enumerable.Range(0, ViewParameters.Count).Select(_ => new Grid(coefficients))];

    // The sums along one row of pixels, for each B-spline along x. Those of the four derivatives are taken together,
    // and then laid out with a line for each parameter.
    private readonly Quad[] derivativeSums = new Quad[coefficients.X];
    private readonly Grid derivativeLines = new(ViewParameters.Count, Simd.Padded(coefficients.X));
    private readonly double[] dataLine = new double[Simd.Padded(coefficients.X)];

    /// <summary>Takes up a view, with its weights times a factor. It also adds BᵀW times the data to a grid.</summary>
    public void Measure(ViewPixels pixels, double factor, Grid dataProducts)
    {
        Array.ForEach(byParameter, products => products.Values.Clear());
        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            SumAlongRow(pixels, y, factor);
            SplitByParameter();
            var first = pixels.Rows.First[y];
            var splines = pixels.Rows.Values.Row(y);
            for (var parameter = 0; parameter < ViewParameters.Count; parameter++)
            {
                Simd.AddOuter(byParameter[parameter], first, splines, derivativeLines.Row(parameter));
            }

            Simd.AddOuter(dataProducts, first, splines, dataLine);
        }
    }

    /// <summary>Adds BᵀWJ times some amounts of the four parameters to a grid.</summary>
    public void AddCombination(ViewParameters amounts, Grid sum)
    {
        for (var parameter = 0; parameter < ViewParameters.Count; parameter++)
        {
            if (amounts[parameter] != 0)
            {
                Simd.AddScaled(sum.Values, amounts[parameter], byParameter[parameter].Values);
            }
        }
    }

    private void SumAlongRow(ViewPixels pixels, int y, double factor)
    {
        Array.Clear(derivativeSums);
        Array.Clear(dataLine);
        for (var x = 0; x < pixels.Shape.X; x++)
        {
            var at = y * pixels.Stride + x;
            var weight = factor * pixels.Weights[at];
            var derivatives = weight * Vector256.Create(pixels.Model[at], pixels.ByX[at], pixels.ByY[at], 1);
            var datum = weight * pixels.Data[at];

            var first = pixels.Columns.First[x];
            var splines = pixels.Columns.Values.Row(x);
            var sums = derivativeSums.AsSpan(first, splines.Length);
            var dataSums = dataLine.AsSpan(first, splines.Length);
            for (var tap = 0; tap < splines.Length; tap++)
            {
                sums[tap] += splines[tap] * derivatives;
                dataSums[tap] += splines[tap] * datum;
            }
        }
    }

    private void SplitByParameter()
    {
        var byFlux = derivativeLines.Row(ViewParameters.LogFluxIndex);
        var byX = derivativeLines.Row(ViewParameters.XIndex);
        var byY = derivativeLines.Row(ViewParameters.YIndex);
        var bySky = derivativeLines.Row(ViewParameters.SkyIndex);
        for (var i = 0; i < derivativeSums.Length; i++)
        {
            var sums = new ViewParameters(derivativeSums[i]);
            byFlux[i] = sums.LogFlux;
            byX[i] = sums.X;
            byY[i] = sums.Y;
            bySky[i] = sums.Sky;
        }
    }
}
