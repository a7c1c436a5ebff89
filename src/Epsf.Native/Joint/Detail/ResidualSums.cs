using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Detail;

/// <summary>Sums over the pixels of some views, for each B-spline B. A pixel has weight w and residual r.</summary>
/// <remarks>Both are those of a star of unit flux.</remarks>
internal sealed class ResidualSums(Shape shape)
{
    private readonly Quad[] sums = new Quad[shape.Area];
    private readonly Quad[] alongRow = new Quad[shape.X];

    /// <summary>Σ B w r.</summary>
    public Grid Residual => Part(0);

    /// <summary>Σ B w.</summary>
    public Grid Weight => Part(1);

    /// <summary>Σ B, over the pixels that are not masked.</summary>
    public Grid Coverage => Part(2);

    /// <summary>Adds a view whose pixels have been linearised at its best parameters.</summary>
    public void Add(View view, ViewPixels pixels)
    {
        var flux = view.Tie.Best.Flux;
        var sky = view.Tie.Best.Sky;
        var toUnitFlux = Vector256.Create(view.Weight * flux, view.Weight * flux * flux, 1, 0);
        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            SumAlongRow(pixels, y, sky);
            for (var tap = 0; tap < KnotAxis.Taps; tap++)
            {
                var factor = pixels.Rows.Values[y, tap] * toUnitFlux;
                var row = sums.AsSpan((pixels.Rows.First[y] + tap) * shape.X, shape.X);
                for (var i = 0; i < row.Length; i++)
                {
                    row[i] += factor * alongRow[i];
                }
            }
        }
    }

    private void SumAlongRow(ViewPixels pixels, int y, double sky)
    {
        Array.Clear(alongRow);
        for (var x = 0; x < pixels.Shape.X; x++)
        {
            var at = y * pixels.Stride + x;
            var weight = pixels.Weights[at];
            if (!(weight > 0))
            {
                continue;
            }

            var terms = Vector256.Create(weight * (pixels.Data[at] - pixels.Model[at] - sky), weight, 1, 0);
            var splines = pixels.Columns.Values.Row(x);
            var overlapping = alongRow.AsSpan(pixels.Columns.First[x], splines.Length);
            for (var tap = 0; tap < splines.Length; tap++)
            {
                overlapping[tap] += splines[tap] * terms;
            }
        }
    }

    private Grid Part(int index) => Grid.Tabulate(shape, (y, x) => sums[y * shape.X + x][index]);
}
