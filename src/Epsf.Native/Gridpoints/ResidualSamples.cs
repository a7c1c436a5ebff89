using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Gridpoints;

/// <summary>
/// Every pixel of every star as a sample of the ePSF, less the current model: P / f - Ψ(Δx, Δy).
/// They are stored [row][star][column], aligned with the grid's lattices, so that one vector load
/// gives a star's samples of several gridsections. A missing sample is +∞.
/// </summary>
/// <remarks>
/// The paper's method weighs a sample by (w f)² / χ², where χ² is its star's mean squared weighted
/// residual in the core, or the median star's if that is larger. That is an inverse variance whatever
/// the scale of w, and a star with a neighbour or a cosmic ray loses its say.
/// </remarks>
internal sealed class ResidualSamples
{
    /// <summary>The core is where the ePSF exceeds this fraction of its peak.</summary>
    public const double CoreLevel = 0.01;

    private const int StarsPerBatch = 16;

    // Keeps the weights finite when the model fits a star exactly.
    private const double LeastRelativeVariance = 1e-20;

    private readonly StarSample stars;
    private readonly WorkerTeam team;
    private readonly LatticeAxis alongY, alongX;
    private readonly Shape box;
    private readonly int stride;
    private readonly double[] residuals, weights, chiSquares;
    private readonly double[][] models;
    private readonly Placement[] placements;

    public ResidualSamples(StarSample stars, LatticeAxis alongY, LatticeAxis alongX, bool isWeighted, WorkerTeam team)
    {
        (this.stars, this.alongY, this.alongX, this.team, IsWeighted) = (stars, alongY, alongX, team, isWeighted);
        box = new(alongY.Length + 1, alongX.Length + 1);
        stride = Simd.Padded(box.X);
        var size = (long)box.Y * stars.Count * stride + Simd.Width;
        if (size > Array.MaxLength)
        {
            throw BadInput.Error($"{stars.Count} stars of {box} pixels are too many for one ePSF. Use fewer, or a smaller shape.");
        }

        (residuals, weights) = (new double[size], isWeighted ? new double[size] : []);
        (placements, chiSquares) = (new Placement[stars.Count], new double[stars.Count]);
        models = team.ForEachWorker(() => new double[box.Y * PixelSampler.StrideFor(box.X)]);
    }

    /// <summary>Whether this is the paper's sample, or photutils', which takes every pixel alike.</summary>
    public bool IsWeighted { get; }

    /// <summary>Recomputes the samples, from the stars as they now are.</summary>
    public void Subtract(PixelSampler model, double peak)
    {
        team.For(stars.Count, StarsPerBatch, (star, worker) => Subtract(star, model, CoreLevel * peak, models[worker]));
        var count = 0;
        foreach (var placement in placements)
        {
            if (placement.IsUsed)
            {
                chiSquares[count++] = placement.ChiSquare;
            }
        }

        var typical = IsWeighted && count > 0 ? Sorting.PartitionToMedian(chiSquares.AsSpan(0, count)) : 0;
        foreach (ref var placement in placements.AsSpan())
        {
            placement = placement with { ChiSquare = Math.Max(placement.ChiSquare, typical) };
        }
    }

    /// <summary>Finds the stars that sample the lattice of one phase.</summary>
    public void FindMembers(int phaseY, int phaseX, Gridsections sections)
    {
        var count = 0;
        for (var star = 0; star < placements.Length; star++)
        {
            ref var placement = ref placements[star];
            var isMember = placement.IsUsed
                & alongY.Samples(placement.Offset.Y, phaseY, out var row, out var dy)
                & alongX.Samples(placement.Offset.X, phaseX, out var column, out var dx);
            sections.Room[count] = new((row * stars.Count + star) * stride + column, dx, dy, 1 / placement.ChiSquare);
            count += isMember ? 1 : 0;
        }

        sections.Count = count;
    }

    /// <summary>Loads the members' samples of the gridsections that start at one place in their lattice.</summary>
    public void Gather(int row, int column, Gridsections sections, bool withWeights)
    {
        var start = row * stars.Count * stride + column;
        var members = sections.Members;
        Span<Lanes> values = sections.Values, precisions = sections.Weights;
        for (var i = 0; i < members.Length; i++)
        {
            values[i] = Simd.Load(residuals, start + members[i].Index);
        }

        for (var i = 0; i < members.Length && withWeights; i++)
        {
            precisions[i] = IsWeighted
                ? members[i].Weight * Simd.Load(weights, start + members[i].Index)
                : Simd.Where(Simd.IsFinite(values[i]), Lanes.One);
        }
    }

    private void Subtract(int star, PixelSampler model, double coreLevel, double[] values)
    {
        var (fit, shape) = (stars.Fits[star], stars.Cutouts[star].Shape);
        placements[star] = default;
        if (fit.IsExcluded || (IsWeighted && (fit.Status != FitStatus.Good || fit.Flux <= 0)))
        {
            return;
        }

        var ((top, offsetY), (left, offsetX)) = (alongY.Place(fit.Center.Y), alongX.Place(fit.Center.X));
        var (rows, columns) = model.Sample(new Point(left, top) - fit.Center, box, values);

        // The model is zero off its grid. photutils keeps such pixels all the same.
        var (firstY, endY, firstX, endX) = IsWeighted ? (rows.First, rows.End, columns.First, columns.End) : (0, box.Y, 0, box.X);
        (firstY, endY) = (Math.Max(firstY, -top), Math.Min(endY, shape.Y - top));
        (firstX, endX) = (Math.Max(firstX, -left), Math.Min(endX, shape.X - left));
        var reader = stars.Cutouts[star].Read();
        Lanes missing = new(double.PositiveInfinity), misfit = default, signal = default, count = default;
        var (modelStride, inverseFlux) = (PixelSampler.StrideFor(box.X), 1 / fit.Flux);
        for (var y = 0; y < box.Y; y++)
        {
            for (int x = 0, at = (y * stars.Count + star) * stride; x < stride; x += Simd.Width, at += Simd.Width)
            {
                Lanes residual = missing, precision = default;
                if (y >= firstY && y < endY && x < endX)
                {
                    var (pixel, weight) = reader.At(top + y, left + x, Simd.Within(x, firstX, endX));
                    Lanes sample = inverseFlux * pixel, value = Simd.Load(values, y * modelStride + x);
                    var good = Vector.GreaterThan(weight, Lanes.Zero) & Simd.IsFinite(sample);
                    var core = good & Vector.GreaterThanOrEqual(value, new(coreLevel));
                    residual = Vector.ConditionalSelect(good, sample - value, missing);
                    precision = Simd.Where(good, fit.Flux * weight * (fit.Flux * weight));
                    misfit += Simd.Where(core, precision * residual * residual);
                    signal += Simd.Where(core, precision * sample * sample);
                    count += Simd.Where(core, Lanes.One);
                }

                Simd.Store(residual, residuals, at);
                if (IsWeighted)
                {
                    Simd.Store(precision, weights, at);
                }
            }
        }

        var chiSquare = (Vector.Sum(misfit) + LeastRelativeVariance * Vector.Sum(signal)) / Vector.Sum(count);
        placements[star] = new(!IsWeighted || double.IsNormal(chiSquare), new(offsetX, offsetY), chiSquare);
    }

    private readonly record struct Placement(bool IsUsed, Point Offset, double ChiSquare);
}
