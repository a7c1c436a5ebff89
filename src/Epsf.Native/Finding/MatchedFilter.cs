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
        var squaredWeights = exposure.Weights.Clone();
        Simd.Multiply(squaredWeights.Values, exposure.Weights.Values);
        var weighted = exposure.Residuals.Clone();
        Simd.Multiply(weighted.Values, squaredWeights.Values);

        // The fit needs a pixel more than the filter does.
        var half = new Shape(exposure.Footprint.Half.Y - 1, exposure.Footprint.Half.X - 1);
        var kernel = new Stamp();
        var box = new PixelBox(-half.Y, -half.X, new Shape(2 * half.Y + 1, 2 * half.X + 1));
        kernel.Sample(exposure.Shapes.Near(exposure.Image.Middle), default, box, withSlopes: false);

        var evidence = new Grid(shape);
        var information = new Grid(shape);
        team.For(shape.Y, RowsPerBatch, (y, _) =>
        {
            for (var dy = Math.Max(-half.Y, -y); dy <= Math.Min(half.Y, shape.Y - 1 - y); dy++)
            {
                for (var dx = Math.Max(-half.X, 1 - shape.X); dx <= Math.Min(half.X, shape.X - 1); dx++)
                {
                    var light = exposure.Scale * kernel.Values(dy + half.Y)[dx + half.X];
                    var own = Math.Max(-dx, 0)..Math.Min(shape.X - dx, shape.X);
                    var shifted = Math.Max(dx, 0)..Math.Min(shape.X + dx, shape.X);
                    Simd.AddScaled(evidence.Row(y)[own], light, weighted.Row(y + dy)[shifted]);
                    Simd.AddScaled(information.Row(y)[own], light * light, squaredWeights.Row(y + dy)[shifted]);
                }
            }
        });
        return (evidence, information);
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
