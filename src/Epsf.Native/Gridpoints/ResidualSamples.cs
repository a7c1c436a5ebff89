using System.Runtime.CompilerServices;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Gridpoints;

/// <summary>
/// Every pixel P of every star as a sample of the ePSF, minus the current model: P / f - Ψ(Δx, Δy).
/// </summary>
/// <remarks>
/// <para>
/// The samples are stored as [row, star, column], where row and column count along a subgrid. So one vector load
/// gives a star's samples in several gridsections. A missing sample is +∞.
/// </para>
/// <para>
/// The paper's method gives a sample the weight (w f)² / χ². Here χ² is its star's mean squared weighted residual in
/// the core, or that of the median star if that is larger. This weight is an inverse variance, whatever the scale of
/// w. It is also small for a star that has a neighbour or a cosmic ray.
/// </para>
/// </remarks>
internal sealed class ResidualSamples
{
    /// <summary>The core is where the ePSF exceeds this fraction of its peak.</summary>
    public const double CoreLevel = 0.01;

    // One star is very little work, so a thread takes this many at a time.
    private const int StarsPerBatch = 16;

    // χ² is at least this fraction of the squared signal. That keeps the weights finite if a star is fitted exactly.
    private const double LeastRelativeVariance = 1e-20;

    private readonly StarSample stars;
    private readonly WorkerTeam team;
    private readonly SubgridAxis alongY;
    private readonly SubgridAxis alongX;

    // The pixels of a star that can fall in a gridsection, and the length of each of their rows in storage.
    private readonly Shape box;
    private readonly int stride;

    // The samples, and (w f)² for each if they are weighted.
    private readonly double[] residuals;
    private readonly double[] weights;
    private readonly StarState[] states;

    // Work space: for the median of χ², and for each thread's model of a star.
    private readonly double[] chiSquares;
    private readonly double[][] models;

    public ResidualSamples(StarSample stars, SubgridAxis alongY, SubgridAxis alongX, bool isWeighted, WorkerTeam team)
    {
        this.stars = stars;
        this.alongY = alongY;
        this.alongX = alongX;
        this.team = team;
        IsWeighted = isWeighted;
        box = new(alongY.Length + 1, alongX.Length + 1);
        stride = Simd.Padded(box.X);
        var size = (long)box.Y * stars.Count * stride + Simd.Width;
        if (size > Array.MaxLength)
        {
            throw BadInput.Error(
                $"{stars.Count} stars of {box} pixels are too many for one ePSF. Use fewer, or a smaller shape.");
        }

        residuals = new double[size];
        weights = isWeighted ? new double[size] : [];
        states = new StarState[stars.Count];
        chiSquares = new double[stars.Count];
        models = team.ForEachWorker(() => new double[box.Y * PixelSampler.StrideFor(box.X)]);
    }

    /// <summary>Whether the samples have the paper's weights. In photutils' method all count equally.</summary>
    public bool IsWeighted { get; }

    /// <summary>Recomputes the samples from the stars' current fluxes and centres.</summary>
    public void Subtract(PixelSampler model, double peak)
    {
        team.For(stars.Count, StarsPerBatch, (star, worker) =>
        {
            states[star] = SubtractFromStar(star, model, CoreLevel * peak, models[worker]);
        });

        var leastChiSquare = IsWeighted ? MedianChiSquare() : 0;
        foreach (ref var state in states.AsSpan())
        {
            state = state with { ChiSquare = Math.Max(state.ChiSquare, leastChiSquare) };
        }
    }

    /// <summary>Finds the stars that sample the subgrid of one phase.</summary>
    public void FindMembers(int phaseY, int phaseX, Gridsections sections)
    {
        var count = 0;
        for (var star = 0; star < states.Length; star++)
        {
            ref var state = ref states[star];
            var isMember = state.IsUsed
                & alongY.Samples(state.Offset.Y, phaseY, out var row, out var dy)
                & alongX.Samples(state.Offset.X, phaseX, out var column, out var dx);

            // Every star is written, and the next overwrites one that is no member. This avoids a branch, which
            // the processor could not predict.
            sections.MemberBuffer[count] = new(IndexOf(row, star, column), dx, dy, Weight: 1 / state.ChiSquare);
            count += isMember ? 1 : 0;
        }

        sections.Count = count;
    }

    /// <summary>Loads the members' samples in a vector of gridsections, from one place in their subgrid on.</summary>
    public void Gather(int row, int column, Gridsections sections, bool withWeights)
    {
        var start = IndexOf(row, star: 0, column);
        var members = sections.Members;
        var values = sections.Values;
        for (var i = 0; i < members.Length; i++)
        {
            values[i] = Simd.Load(residuals, start + members[i].Index);
        }

        if (!withWeights)
        {
            return;
        }

        var sampleWeights = sections.Weights;
        for (var i = 0; i < members.Length; i++)
        {
            sampleWeights[i] = IsWeighted
                ? members[i].Weight * Simd.Load(weights, start + members[i].Index)
                : Simd.Where(Simd.IsFinite(values[i]), Lanes.One);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int IndexOf(int row, int star, int column) => (row * stars.Count + star) * stride + column;

    /// <summary>The median χ² of the stars in use, or 0 if there are none.</summary>
    private double MedianChiSquare()
    {
        var count = 0;
        foreach (var state in states)
        {
            if (state.IsUsed)
            {
                chiSquares[count] = state.ChiSquare;
                count++;
            }
        }

        return count > 0 ? Sorting.PartitionToMedian(chiSquares.AsSpan(0, count)) : 0;
    }

    private StarState SubtractFromStar(int star, PixelSampler model, double coreLevel, double[] modelValues)
    {
        ref readonly var fit = ref stars.Fits[star];
        if (fit.IsExcluded || (IsWeighted && (fit.Status != FitStatus.Good || fit.Flux <= 0)))
        {
            return default;
        }

        var (top, offsetY) = alongY.FirstPixel(fit.Center.Y);
        var (left, offsetX) = alongX.FirstPixel(fit.Center.X);
        var (rows, columns) = model.Sample(new Point(left, top) - fit.Center, box, modelValues);

        // These boxes count from the pixel [top, left] of the cutout. The model is zero off its grid, so the paper's
        // method leaves those pixels out. photutils keeps them.
        var onGrid = new PixelBox(rows.First, columns.First, new Shape(rows.Count, columns.Count));
        var wanted = IsWeighted ? onGrid : new PixelBox(0, 0, box);
        var cutout = new PixelBox(-top, -left, stars.Cutouts[star].Shape);
        var chiSquare = StoreSamples(star, top, left, wanted.Within(cutout), modelValues, coreLevel);
        return new(IsUsed: !IsWeighted || double.IsNormal(chiSquare), new Point(offsetX, offsetY), chiSquare);
    }

    /// <summary>Stores a star's samples, and returns its χ².</summary>
    /// <param name="star">The star.</param>
    /// <param name="top">The row of its cutout where the box starts.</param>
    /// <param name="left">The column of its cutout where the box starts.</param>
    /// <param name="usable">The part of the box that gives samples. The rest is stored as missing.</param>
    /// <param name="modelValues">The ePSF at the box's pixels.</param>
    /// <param name="coreLevel">The least value of the ePSF in its core.</param>
    private double StoreSamples(int star, int top, int left, PixelBox usable, double[] modelValues, double coreLevel)
    {
        var reader = stars.Cutouts[star].Read();
        var flux = stars.Fits[star].Flux;
        var inverseFlux = 1 / flux;
        var modelStride = PixelSampler.StrideFor(box.X);
        var missing = new Lanes(double.PositiveInfinity);
        Lanes misfit = default, signal = default, corePixels = default;
        for (var y = 0; y < box.Y; y++)
        {
            var rowStart = IndexOf(y, star, column: 0);
            var isUsableRow = y >= usable.Top && y < usable.Bottom;
            for (var x = 0; x < stride; x += Simd.Width)
            {
                var residual = missing;
                var precision = Lanes.Zero;
                if (isUsableRow && x < usable.Right)
                {
                    var (pixel, weight) = reader.At(top + y, left + x, Simd.Within(x, usable.Left, usable.Right));
                    var sample = inverseFlux * pixel;
                    var modelValue = Simd.Load(modelValues, y * modelStride + x);
                    var isGood = Vector.GreaterThan(weight, Lanes.Zero) & Simd.IsFinite(sample);
                    var isInCore = isGood & Vector.GreaterThanOrEqual(modelValue, new(coreLevel));
                    residual = Vector.ConditionalSelect(isGood, sample - modelValue, missing);
                    precision = Simd.Where(isGood, flux * weight * (flux * weight));
                    misfit += Simd.Where(isInCore, precision * residual * residual);
                    signal += Simd.Where(isInCore, precision * sample * sample);
                    corePixels += Simd.Where(isInCore, Lanes.One);
                }

                Simd.Store(residual, residuals, rowStart + x);
                if (IsWeighted)
                {
                    Simd.Store(precision, weights, rowStart + x);
                }
            }
        }

        return (Vector.Sum(misfit) + LeastRelativeVariance * Vector.Sum(signal)) / Vector.Sum(corePixels);
    }

    /// <summary>What all the samples of one star have in common.</summary>
    /// <param name="IsUsed">Whether the star gives any samples.</param>
    /// <param name="Offset">The offset of its first pixel from gridpoint [0, 0], in grid steps.</param>
    /// <param name="ChiSquare">The χ² by which its weights are divided.</param>
    private readonly record struct StarState(bool IsUsed, Point Offset, double ChiSquare);
}
