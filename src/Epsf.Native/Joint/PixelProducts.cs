namespace Epsf.Joint;

/// <summary>BᵀWJ for one view: the weighted product of each B-spline with the model's derivative by each of the view's parameters.</summary>
internal sealed class PixelProducts(Shape coefficients)
{
    private const int Images = 5;

    // The four derivatives and the data: first summed along each row of pixels, then down the columns.
    private readonly Quad[] derivatives = new Quad[coefficients.X];
    private readonly Grid lines = new(Images, Simd.Padded(coefficients.X));
    private readonly Grid[] planes = [.. Enumerable.Range(0, Images - 1).Select(_ => new Grid(coefficients))];

    /// <summary>Takes up a view, with its weights times a factor, and adds BᵀW times its data to a grid.</summary>
    public void Measure(ViewPixels pixels, double factor, Grid data)
    {
        Array.ForEach(planes, plane => plane.Values.Clear());
        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            Array.Clear(derivatives);
            var dataLine = lines.Row(Images - 1);
            dataLine.Clear();
            for (int x = 0, at = y * pixels.Stride; x < pixels.Shape.X; x++, at++)
            {
                var (weight, first) = (factor * pixels.Weights[at], pixels.Columns.First[x]);
                var (values, datum) = (weight * Vector256.Create(pixels.Model[at], pixels.ByX[at], pixels.ByY[at], 1), weight * pixels.Data[at]);
                var basis = pixels.Columns.Values.Row(x);
                var sums = derivatives.AsSpan(first, basis.Length);
                var dataSums = dataLine.Slice(first, basis.Length);
                for (var tap = 0; tap < basis.Length; tap++)
                {
                    sums[tap] += basis[tap] * values;
                    dataSums[tap] += basis[tap] * datum;
                }
            }

            Span<double> a = lines.Row(0), b = lines.Row(1), c = lines.Row(2), d = lines.Row(3);
            for (var i = 0; i < derivatives.Length; i++)
            {
                (a[i], b[i], c[i], d[i]) = (derivatives[i][0], derivatives[i][1], derivatives[i][2], derivatives[i][3]);
            }

            for (var image = 0; image < Images; image++)
            {
                Simd.AddOuter(image < planes.Length ? planes[image] : data, pixels.Rows.First[y], pixels.Rows.Values.Row(y), lines.Row(image));
            }
        }
    }

    /// <summary>Adds a combination of the four products to a grid.</summary>
    public void Mix(Quad amounts, Grid sum)
    {
        for (var i = 0; i < planes.Length; i++)
        {
            if (amounts[i] != 0)
            {
                Simd.AddScaled(sum.Values, amounts[i], planes[i].Values);
            }
        }
    }
}
