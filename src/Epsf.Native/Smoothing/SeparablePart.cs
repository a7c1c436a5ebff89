namespace Epsf.Smoothing;

/// <summary>One term of a kernel that is a sum of outer products: K[j, i] = Σ AlongY[j] AlongX[i].</summary>
internal readonly record struct SeparablePart(double[] AlongY, double[] AlongX)
{
    // What is left of a kernel is only round-off when it is below this fraction of the largest weight.
    private const double RoundOff = 1e-14;

    /// <summary>Splits a kernel into at most some number of parts, or returns null if it needs more.</summary>
    /// <remarks>
    /// This is Gaussian elimination with the largest pivot. A polynomial kernel of degree d has d / 2 + 1 parts.
    /// </remarks>
    public static SeparablePart[]? Of(Grid kernel, int mostParts)
    {
        var rest = kernel.Clone();
        var negligible = RoundOff * Simd.MaxMagnitude(kernel.Values);
        List<SeparablePart> parts = [];
        while (!(Simd.MaxMagnitude(rest.Values) <= negligible))
        {
            if (parts.Count == mostParts)
            {
                return null;
            }

            var pivot = Grid.Tabulate(rest.Shape, (y, x) => Math.Abs(rest[y, x])).Peak();
            double[] alongX = [.. rest.Row(pivot.Y)];
            double[] alongY = [.. Enumerable.Range(0, rest.Rows).Select(y => rest[y, pivot.X] / alongX[pivot.X])];
            for (var y = 0; y < rest.Rows; y++)
            {
                Simd.AddScaled(rest.Row(y), -alongY[y], alongX);
            }

            parts.Add(new SeparablePart(alongY, alongX));
        }

        return [.. parts];
    }
}
