namespace Epsf.Detection;

/// <summary>A plane's convolution with one set of weights along both axes. It gives one row at a time.</summary>
/// <param name="plane">The plane.</param>
/// <param name="weights">An odd number of them.</param>
/// <param name="isMirrored">Whether the plane is mirrored at its edges. If not, it is zero beyond them.</param>
internal sealed class Smoother(Plane<float> plane, float[] weights, bool isMirrored)
{
    private readonly int radius = weights.Length / 2;
    private readonly float[] padded = new float[plane.Shape.X + weights.Length - 1];

    /// <summary>The weights of a plain mean.</summary>
    public static float[] Level(int side) => [.. Enumerable.Repeat(1f / side, side)];

    /// <summary>The weights of a Gaussian that is cut off at some number of σ.</summary>
    public static float[] Gaussian(double sigma, double reach)
    {
        var half = (int)(reach * sigma + 0.5);
        double[] values = [.. Enumerable.Range(-half, 2 * half + 1).Select(k => Math.Exp(-k / sigma * k / sigma / 2))];
        var sum = values.Sum();
        return Array.ConvertAll(values, value => (float)(value / sum));
    }

    public void Read(int y, Span<float> row)
    {
        var columns = padded.AsSpan(radius, row.Length);
        columns.Clear();
        for (var k = 0; k < weights.Length; k++)
        {
            var other = y + k - radius;
            if (isMirrored || (other >= 0 && other < plane.Shape.Y))
            {
                Rows.Combine(columns, 1, weights[k], plane.Row(Mirrored(other, plane.Shape.Y)));
            }
        }

        for (var k = 0; isMirrored && k < radius; k++)
        {
            padded[radius - 1 - k] = columns[Mirrored(-1 - k, row.Length)];
            padded[radius + row.Length + k] = columns[Mirrored(row.Length + k, row.Length)];
        }

        row.Clear();
        for (var k = 0; k < weights.Length; k++)
        {
            Rows.Combine(row, 1, weights[k], padded.AsSpan(k));
        }
    }

    public void WriteTo(Plane<float> result)
    {
        for (var y = 0; y < plane.Shape.Y; y++)
        {
            Read(y, result.Row(y));
        }
    }

    private static int Mirrored(int index, int length)
    {
        var folded = (index < 0 ? -1 - index : index) % (2 * length);
        return folded < length ? folded : 2 * length - 1 - folded;
    }
}
