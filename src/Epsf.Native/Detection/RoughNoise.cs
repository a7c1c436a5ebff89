using System.Runtime.InteropServices;

namespace Epsf.Detection;

/// <summary>The σ of the pixels in each block, from the median difference of neighbours in every other row.</summary>
internal sealed class RoughNoise
{
    private const int Side = 16;

    // The median of |a - b| for two values with Gaussian noise, in σ.
    private const double MedianDifference = 0.954;

    // Where counts are few, most neighbours are equal. So σ is at least this share of a usual difference that is not 0.
    private const double FloorShare = 0.1;

    private readonly Plane<float> sigmas;
    private readonly int width;

    /// <summary>No σ is below <paramref name="least"/>.</summary>
    public RoughNoise(Plane<float> image, Plane<byte> isBad, double least)
    {
        width = image.Shape.X;
        sigmas = new(BlockImage.Covering(image.Shape, Side));
        var medians = new Grid(sigmas.Shape.Y, sigmas.Shape.X);
        var positives = new List<double>();
        var differences = new Lanes[Side * Side / 2];
        for (var j = 0; j < sigmas.Shape.Y; j++)
        {
            // Each lane of the vectors sorts the differences of one block.
            for (var first = 0; first < sigmas.Shape.X; first += Simd.Width)
            {
                Gather(image, isBad, j * Side, first * Side, differences);
                Sorting.SortLanes(differences);
                for (var lane = 0; lane < Math.Min(Simd.Width, sigmas.Shape.X - first); lane++)
                {
                    medians.Row(j)[first + lane] = MedianOfLane(differences, lane, positives);
                }
            }
        }

        var floor = positives.Count > 0 ? FloorShare * Sorting.PartitionToMedian([.. positives]) : 0;
        SmoothMedians(medians, Math.Max(floor, least));
    }

    public double Median => Sorting.PartitionToMedian(Array.ConvertAll(sigmas.Values.ToArray(), each => (double)each));

    public BlockImage AtPixels() => new(sigmas, Side, width);

    /// <summary>A difference that cannot be taken is infinite, so that it is sorted to the end.</summary>
    private static void Gather(Plane<float> image, Plane<byte> isBad, int top, int left, Span<Lanes> differences)
    {
        var values = MemoryMarshal.Cast<Lanes, double>(differences);
        values.Fill(double.PositiveInfinity);
        var count = Math.Min(Side * Simd.Width, image.Shape.X - 1 - left);
        for (var down = 0; down < Math.Min(Side, image.Shape.Y - top); down += 2)
        {
            var row = image.Row(top + down)[left..];
            var bad = isBad.Row(top + down)[left..];
            var ofRow = values[(down / 2 * Side * Simd.Width)..];
            for (var x = 0; x < count; x++)
            {
                if ((bad[x] | bad[x + 1]) == 0)
                {
                    ofRow[x % Side * Simd.Width + x / Side] = Math.Abs(row[x + 1] - row[x]);
                }
            }
        }
    }

    /// <summary>It is 0 for a block with no differences. The median of the positive ones is added to a list.</summary>
    private static double MedianOfLane(ReadOnlySpan<Lanes> sorted, int lane, List<double> positives)
    {
        var count = sorted.Length;
        while (count > 0 && double.IsInfinity(sorted[count - 1][lane]))
        {
            count--;
        }

        var zeros = 0;
        while (zeros < count && sorted[zeros][lane] == 0)
        {
            zeros++;
        }

        if (zeros == count)
        {
            return 0;
        }

        positives.Add(sorted[(zeros + count) / 2][lane]);
        return sorted[count / 2][lane];
    }

    /// <summary>A bright star raises its own block, so each takes the median of the nine about it.</summary>
    private void SmoothMedians(Grid medians, double floor)
    {
        Span<double> nine = stackalloc double[9];
        for (var j = 0; j < sigmas.Shape.Y; j++)
        {
            for (var i = 0; i < sigmas.Shape.X; i++)
            {
                for (var k = 0; k < nine.Length; k++)
                {
                    var row = medians.Row(Math.Clamp(j + k / 3 - 1, 0, sigmas.Shape.Y - 1));
                    nine[k] = row[Math.Clamp(i + k % 3 - 1, 0, sigmas.Shape.X - 1)];
                }

                sigmas.Row(j)[i] = (float)Math.Max(Sorting.PartitionToMedian(nine) / MedianDifference, floor);
            }
        }
    }
}
