using System.Runtime.CompilerServices;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The best flux of a new star at each pixel of the field, and its significance, from all exposures.</summary>
/// <remarks>
/// With residuals r and weights w = 1 / σ, the least-squares flux is A / B, and its σ is 1 / √B, where
/// A = Σ w² Ψ r and B = Σ w² Ψ². Both sums run over the pixels of every exposure.
/// </remarks>
internal sealed class MatchedFilter
{
    private const int RowsPerBatch = 8;
    private const int BandHeight = 32;

    // An exposure is left out of a place's sums to see if it alone has the star, if at least this many cover it.
    private const int LeastToDropOne = 3;

    private readonly Grid evidence;
    private readonly Grid information;

    // The same sums from the one exposure that speaks most for a star at each place.
    private readonly Grid? bestEvidence;
    private readonly Grid? bestInformation;
    private readonly int[]? coverage;

    public MatchedFilter(Shape field, IReadOnlyList<Exposure> exposures, WorkerTeam team)
    {
        if (exposures is [{ Map.IsIdentity: true } only])
        {
            (evidence, information) = Correlate(only, team);
            return;
        }

        evidence = new Grid(field);
        information = new Grid(field);
        if (exposures.Count >= LeastToDropOne)
        {
            bestEvidence = new Grid(field);
            bestInformation = new Grid(field);
            coverage = new int[field.Area];
        }

        foreach (var exposure in exposures)
        {
            Add(exposure, team);
        }
    }

    public Shape Shape => evidence.Shape;

    public double Flux(int y, int x) => evidence[y, x] / information[y, x];

    /// <summary>The flux over its σ. It is 0 where there are no pixels.</summary>
    public double Significance(int y, int x) => Ratio(evidence[y, x], information[y, x]);

    /// <summary>Whether the other exposures deny a star that one of them shows, as they do a cosmic ray.</summary>
    public bool IsInOneExposureOnly(int y, int x)
    {
        if (coverage is null || coverage[y * Shape.X + x] < LeastToDropOne)
        {
            return false;
        }

        // Without its best exposure, a true star keeps most of its flux, as far as the others can tell.
        const double LeastSigmas = 3;
        var others = information[y, x] - bestInformation![y, x];
        var flux = (evidence[y, x] - bestEvidence![y, x]) / others;
        return flux < 0.5 * Flux(y, x) && (Flux(y, x) - flux) * Math.Sqrt(others) > LeastSigmas;
    }

    private static double Ratio(double evidence, double information) =>
        information > 0 ? evidence / Math.Sqrt(information) : 0;

    /// <summary>A and B at each pixel of one exposure.</summary>
    private static (Grid Evidence, Grid Information) Correlate(Exposure exposure, WorkerTeam team)
    {
        var shape = exposure.Shape;

        // The fit needs a pixel more than the filter does.
        var half = new Shape(exposure.Footprint.Half.Y - 1, exposure.Footprint.Half.X - 1);
        var kernel = new Stamp();
        var box = new PixelBox(-half.Y, -half.X, new Shape(2 * half.Y + 1, 2 * half.X + 1));
        kernel.Sample(exposure.Shapes.Near(exposure.Image.Middle), default, box, withSlopes: false);
        var lights = Grid.Tabulate(box.Shape, (y, x) => exposure.Scale * kernel.Values(y)[x]);
        var squaredLights = lights.Clone();
        Simd.Multiply(squaredLights.Values, lights.Values);

        var evidence = new Grid(shape);
        var information = new Grid(shape);
        var buffers = team.ForEachWorker(() => new Grid(2, shape.X));
        team.For((shape.Y + BandHeight - 1) / BandHeight, batch: 1, (band, worker) =>
        {
            var top = band * BandHeight;
            var bottom = Math.Min(top + BandHeight, shape.Y);
            var squaredWeights = buffers[worker].Row(0);
            var weighted = buffers[worker].Row(1);

            // Each row of pixels is weighted once, and added to the band's rows that it reaches.
            for (var source = Math.Max(top - half.Y, 0); source < Math.Min(bottom + half.Y, shape.Y); source++)
            {
                exposure.Weights.Row(source).CopyTo(squaredWeights);
                Simd.Multiply(squaredWeights, squaredWeights);
                exposure.Residuals.Row(source).CopyTo(weighted);
                Simd.Multiply(weighted, squaredWeights);
                for (var y = Math.Max(source - half.Y, top); y < Math.Min(source + half.Y + 1, bottom); y++)
                {
                    AddRow(evidence.Row(y), weighted, lights.Row(source - y + half.Y));
                    AddRow(information.Row(y), squaredWeights, squaredLights.Row(source - y + half.Y));
                }
            }
        });
        return (evidence, information);
    }

    /// <summary>Adds the correlation of a row with a kernel of odd length. Beyond its ends the row is zero.</summary>
    private static void AddRow(Span<double> sums, Span<double> row, Span<double> kernel)
    {
        var half = kernel.Length / 2;
        for (var dx = Math.Max(-half, 1 - row.Length); dx <= Math.Min(half, row.Length - 1); dx++)
        {
            var own = Math.Max(-dx, 0)..Math.Min(row.Length - dx, row.Length);
            var shifted = Math.Max(dx, 0)..Math.Min(row.Length + dx, row.Length);
            Simd.AddScaled(sums[own], kernel[dx + half], row[shifted]);
        }
    }

    /// <summary>Both sums at a place within an exposure, by bilinear interpolation.</summary>
    private static (double Evidence, double Information) Between(Grid evidence, Grid information, Point place)
    {
        // A place in the outer half of an edge pixel has that pixel's values.
        var left = (int)place.X;
        var top = (int)place.Y;
        var right = Math.Min(left + 1, evidence.Columns - 1);
        var bottom = Math.Min(top + 1, evidence.Rows - 1);
        var across = place.X > 0 ? place.X - left : 0;
        var down = place.Y > 0 ? place.Y - top : 0;
        var upper = Vector128.Lerp(At(top, left), At(top, right), Vector128.Create(across));
        var lower = Vector128.Lerp(At(bottom, left), At(bottom, right), Vector128.Create(across));
        var both = Vector128.Lerp(upper, lower, Vector128.Create(down));
        return (both[0], both[1]);

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        Vector128<double> At(int y, int x) => Vector128.Create(evidence[y, x], information[y, x]);
    }

    private void Add(Exposure exposure, WorkerTeam team)
    {
        var own = Correlate(exposure, team);
        team.For(Shape.Y, RowsPerBatch, (y, _) =>
        {
            for (var x = 0; x < Shape.X; x++)
            {
                var place = exposure.Map.At(new Point(x, y));
                if (place.IsFinite && !exposure.Image.IsOutside(place))
                {
                    var here = Between(own.Evidence, own.Information, place);
                    Add(y, x, here.Evidence, here.Information);
                }
            }
        });
    }

    private void Add(int y, int x, double ownEvidence, double ownInformation)
    {
        evidence[y, x] += ownEvidence;
        information[y, x] += ownInformation;
        if (coverage is null || !(ownInformation > 0))
        {
            return;
        }

        coverage[y * Shape.X + x]++;
        if (Ratio(ownEvidence, ownInformation) > Ratio(bestEvidence![y, x], bestInformation![y, x]))
        {
            bestEvidence[y, x] = ownEvidence;
            bestInformation[y, x] = ownInformation;
        }
    }
}
