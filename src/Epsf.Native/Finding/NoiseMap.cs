using System.Runtime.InteropServices;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The noise that a faint star must stand out from, in each cell of an image.</summary>
/// <remarks>
/// The residuals often scatter more over a star's area than independent pixels would. In a sparse field that is
/// noise: the pixels are correlated by resampling, or the sky has structure. In a crowd it is the light of stars
/// that are still to be found, and only the scatter from one pixel to the next is noise.
/// </remarks>
internal sealed class NoiseMap
{
    // A cell is sparse while clear stars cover under the first share of it, and crowded from the second on.
    private const double SparseShare = 0.1;
    private const double CrowdedShare = 0.25;

    // A star is clear at this many times the scatter over its area.
    private const double ClearSigmas = 3;

    // The scatter over a star's area is measured at this many places along each axis. That is good to 2%, so a
    // smaller excess than the second number is taken for chance.
    private const int PlacesPerAxis = 64;
    private const double LeastExcess = 1.05;

    // Resampling and debayering give about this excess at most. A larger one is from stars.
    private const double MostExcess = 2;

    private readonly CellImage scatter;
    private readonly CellImage factors;
    private readonly CellImage crowding;

    // The median of the image's own errors in each cell, if it has any.
    private readonly CellImage? stated;

    /// <param name="scatter">The scatter of the residuals' pixels, which its owner keeps up to date.</param>
    /// <param name="weights">One over the image's own errors, or null if it has none.</param>
    public NoiseMap(CellImage scatter, Grid? weights)
    {
        this.scatter = scatter;
        factors = scatter.Blank();
        crowding = scatter.Blank();
        stated = weights is null ? null : MedianErrors(weights, scatter.Blank());
    }

    /// <summary>Before any star is known, all of the scatter counts as noise.</summary>
    public void Start()
    {
        for (var cell = 0; cell < factors.Cells.Values.Length; cell++)
        {
            SetSigma(cell, scatter.Cells.Values[cell]);
        }
    }

    /// <summary>Measures it again, with these stars subtracted.</summary>
    public void Update(Exposure exposure, PlacedStar[] stars, WorkerTeam team)
    {
        var (overScatter, overNoise) = ExcessOverStars(exposure);
        var excess = overNoise > LeastExcess ? Math.Min(overNoise, MostExcess) : 1;
        var covered = AreasOfClearStars(exposure, stars, Math.Clamp(overScatter, 1, MostExcess));
        var samples = team.ForEachWorker(() => new List<double>());
        team.For(covered.Shape.Area, batch: 8, (cell, worker) =>
        {
            var box = factors.BoxOf(cell / covered.Columns, cell % covered.Columns);
            var share = covered.Values[cell] / box.Shape.Area;
            var degree = Math.Clamp((share - SparseShare) / (CrowdedShare - SparseShare), 0, 1);
            crowding.Cells.Values[cell] = degree;

            var ifSparse = excess * (stated ?? scatter).Cells.Values[cell];
            var fine = degree > 0 ? FineScatter(exposure, box, samples[worker]) : 0;
            var ifCrowded = fine > 0 ? Math.Min(fine, scatter.Cells.Values[cell]) : ifSparse;
            SetSigma(cell, Math.Pow(ifCrowded, degree) * Math.Pow(ifSparse, 1 - degree));
        });
    }

    /// <summary>Whether a place is in a crowd, where a broad source is most likely several stars.</summary>
    public bool IsCrowded(Point place) => crowding.At(place) > 0.5;

    /// <summary>The σ of each pixel. If the image has errors, it is the factor by which they are to grow.</summary>
    public CellImage.Reader NewReader() => new(factors, overshoot: 0);

    private static CellImage MedianErrors(Grid weights, CellImage errors)
    {
        // Errors change slowly, so the cell's diagonal stands for it.
        var samples = new List<double>();
        for (var cell = 0; cell < errors.Cells.Values.Length; cell++)
        {
            var box = errors.BoxOf(cell / errors.Cells.Columns, cell % errors.Cells.Columns);
            var diagonal = Enumerable.Range(0, box.Shape.Shorter).Select(i => weights[box.Top + i, box.Left + i]);
            samples.Clear();
            samples.AddRange(diagonal.Where(weight => weight > 0));
            errors.Cells.Values[cell] =
                samples.Count > 0 ? 1 / Sorting.PartitionToMedian(CollectionsMarshal.AsSpan(samples)) : double.NaN;
        }

        SkyMesh.FillGaps(errors.Cells.Values, otherwise: 1);
        return errors;
    }

    /// <summary>The σ of the pixels in a box, from their second differences, which stars hardly touch.</summary>
    private static double FineScatter(Exposure exposure, PixelBox box, List<double> samples)
    {
        // This is the root of the sum of the squares of the nine factors.
        const double Gain = 6;
        samples.Clear();
        var columns = Math.Max(box.Shape.X - 2, 0);
        Span<double> above = new double[columns];
        Span<double> middle = new double[columns];
        Span<double> below = new double[columns];
        for (var y = box.Top; y < box.Bottom; y++)
        {
            middle.CopyTo(above);
            below.CopyTo(middle);
            SecondDifferences(exposure.Residuals.Row(y)[box.Left..], exposure.Weights.Row(y)[box.Left..], below);
            for (var x = 0; y >= box.Top + 2 && x < columns; x++)
            {
                var difference = above[x] - 2 * middle[x] + below[x];
                if (double.IsFinite(difference))
                {
                    samples.Add(difference);
                }
            }
        }

        return SigmaOf(samples) / Gain;
    }

    /// <summary>The second differences along a row. One is NaN if any of its three pixels is unusable.</summary>
    private static void SecondDifferences(Span<double> pixels, Span<double> weights, Span<double> result)
    {
        for (var x = 0; x < result.Length; x++)
        {
            var isUsable = weights[x] > 0 && weights[x + 1] > 0 && weights[x + 2] > 0;
            result[x] = isUsable ? pixels[x] - 2 * pixels[x + 1] + pixels[x + 2] : double.NaN;
        }
    }

    /// <summary>The σ of some values about zero, or 0 if they are too few. They are overwritten.</summary>
    private static double SigmaOf(List<double> samples)
    {
        const int LeastSamples = 30;
        var values = CollectionsMarshal.AsSpan(samples);
        foreach (ref var value in values)
        {
            value = Math.Abs(value);
        }

        return values.Length < LeastSamples ? 0 : SkyMesh.SigmaPerMedian * Sorting.PartitionToMedian(values);
    }

    /// <summary>An image's own errors are never lowered.</summary>
    private void SetSigma(int cell, double sigma) =>
        factors.Cells.Values[cell] = stated is null ? sigma : Math.Max(sigma / stated.Cells.Values[cell], 1);

    /// <summary>The scatter of the matched filter, over that of the pixels, and over their noise.</summary>
    private (double OverScatter, double OverNoise) ExcessOverStars(Exposure exposure)
    {
        var (shape, half) = (exposure.Shape, exposure.Footprint.Half);
        var kernel = new Stamp();
        var box = new PixelBox(-half.Y, -half.X, new Shape(2 * half.Y + 1, 2 * half.X + 1));
        kernel.Sample(exposure.Shapes.Near(exposure.Image.Middle), default, box, withSlopes: false);
        var norm = Math.Sqrt(Enumerable.Range(0, box.Shape.Y).Sum(y => Simd.Dot(kernel.Values(y), kernel.Values(y))));

        var overScatter = new List<double>();
        var overNoise = new List<double>();
        for (var y = half.Y; y < shape.Y - half.Y; y += Math.Max(shape.Y / PlacesPerAxis, 1))
        {
            for (var x = half.X; x < shape.X - half.X; x += Math.Max(shape.X / PlacesPerAxis, 1))
            {
                if (exposure.Weights[y, x] > 0)
                {
                    var filtered = Filtered(y, x) / norm;
                    overScatter.Add(filtered / scatter.At(new Point(x, y)));
                    overNoise.Add(filtered / (stated ?? scatter).At(new Point(x, y)));
                }
            }
        }

        return (SigmaOf(overScatter), SigmaOf(overNoise));

        double Filtered(int y, int x)
        {
            var sum = 0.0;
            for (var row = 0; row < box.Shape.Y; row++)
            {
                var values = kernel.Values(row);
                for (var column = 0; column < box.Shape.X; column++)
                {
                    var (atY, atX) = (y + box.Top + row, x + box.Left + column);
                    sum += exposure.Weights[atY, atX] > 0 ? values[column] * exposure.Residuals[atY, atX] : 0;
                }
            }

            return sum;
        }
    }

    /// <summary>For each cell, the sum of the areas of its clear stars.</summary>
    private Grid AreasOfClearStars(Exposure exposure, PlacedStar[] stars, double excess)
    {
        var areas = new Grid(scatter.Cells.Shape);
        var area = exposure.Footprint.Area;
        foreach (var star in stars.Where(star => star.Position.IsFinite && !exposure.Image.IsOutside(star.Position)))
        {
            var isClear = star.Flux > ClearSigmas * excess * scatter.At(star.Position) * Math.Sqrt(area);
            areas.Values[scatter.CellOf(star.Position)] += isClear ? area : 0;
        }

        return areas;
    }
}
