using System.Runtime.CompilerServices;

namespace Epsf.Gridpoints;

/// <summary>
/// The paper's estimator: a polynomial surface through a gridsection's samples, read at its gridpoint.
/// </summary>
/// <remarks>
/// <para>
/// A quadratic can bend to pass through a single outlier, so outliers are found before the fit. Each sample gets
/// Tukey's biweight for its distance from the current ePSF.
/// </para>
/// <para>
/// Let X hold the terms 1, x, y, x², xy and y² of each sample, W their weights, and r their values. Factor
/// XᵀWX = L Lᵀ, and let u = L⁻¹ (1, 0, 0, ...)ᵀ and v = L⁻¹ XᵀWr. Then the fit of the first k terms has the value
/// Σ uᵢvᵢ at the gridpoint, with variance Σ uᵢ², and its χ² is rᵀWr - Σ vᵢ². Each sum is over those k terms.
/// So one factorisation gives the constant, the plane and the quadratic. The last of them that is reliable is used.
/// </para>
/// </remarks>
internal static class PolynomialSurface
{
    private const int ConstantTerms = 1;
    private const int PlaneTerms = 3;
    private const int QuadraticTerms = 6;

    // A sample this many σ from the current ePSF has no weight. Gaussian noise almost never reaches so far.
    private const double CutoffSigmas = 6;

    // For Gaussian noise, σ is this times the median absolute deviation.
    private const double SigmaPerMedianDeviation = 1.4826;

    // The estimate of σ² is at least this, so that samples without any noise do not cause a division by zero.
    private const double LeastVariance = 1e-300;

    // A plane is used if its variance is below this many times the mean's. For evenly spread samples the ratio is 1.
    private const double MaxPlaneVarianceRatio = 4;

    // This is the same limit for a quadratic. For evenly spread samples its ratio is 3.5.
    private const double MaxQuadraticVarianceRatio = 7;

    // If bias is weighed, a noisier surface is also used where it differs from the simpler one by this many σ. That
    // works well on the samples themselves. On the residuals of real stars it accepts some very wrong surfaces.
    private const double BiasSigmas = 5;

    // A pivot below this fraction of the total weight means that the samples do not determine its term.
    private const double LeastPivot = 1e-9;

    /// <summary>The surface's value at the gridpoint, and its variance. Both are NaN if there is no sample.</summary>
    /// <param name="sections">The samples. Their weights are multiplied by the biweight.</param>
    /// <param name="hasUnitVariance">Whether the weights are inverse variances.</param>
    /// <param name="weighsBias">Whether a noisy surface is preferred to a simpler one that is clearly biased.</param>
    public static (Lanes Value, Lanes Variance) Fit(
        Gridsections sections, bool hasUnitVariance, bool weighsBias = false)
    {
        Unsafe.SkipInit(out Matrix matrix);
        Unsafe.SkipInit(out TermVector u);
        Unsafe.SkipInit(out TermVector v);
        var (count, chiSquare) = ReweighAndProject(sections, RobustVariance(sections, hasUnitVariance), ref v);
        FillNormalMatrix(sections, ref matrix);

        var totalWeight = matrix[0][0];
        var isDetermined = Vector<long>.AllBitsSet;
        Lanes value = default, variance = default;
        var bestValue = new Lanes(double.NaN);
        var bestVariance = new Lanes(double.NaN);
        for (var i = 0; i < QuadraticTerms; i++)
        {
            var pivot = FactorRow(i, ref matrix, ref u, ref v);
            isDetermined &= Vector.GreaterThan(pivot, LeastPivot * totalWeight);
            value += u[i] * v[i];
            variance += u[i] * u[i];
            chiSquare -= v[i] * v[i];

            var terms = i + 1;
            if (terms is not (ConstantTerms or PlaneTerms or QuadraticTerms))
            {
                continue;
            }

            // The mean has the variance 1 / totalWeight, so the constant always passes this test.
            var maxRatio = terms == QuadraticTerms ? MaxQuadraticVarianceRatio : MaxPlaneVarianceRatio;
            var isWanted = Vector.LessThan(variance * totalWeight, new(maxRatio));
            var freedom = count - new Lanes(terms);
            if (weighsBias)
            {
                var noise = Vector.Max(chiSquare / freedom, new(hasUnitVariance ? 1 : 0));
                var isBiased = IsSignificant(value - bestValue, variance - bestVariance, noise);
                isWanted |= isBiased & Vector.GreaterThan(freedom, Lanes.Zero);
            }

            var isUsed = isWanted & isDetermined & Vector.GreaterThanOrEqual(freedom, Lanes.Zero);
            bestValue = Vector.ConditionalSelect(isUsed, value, bestValue);
            bestVariance = Vector.ConditionalSelect(isUsed, variance, bestVariance);
        }

        return (bestValue, bestVariance);
    }

    /// <summary>Whether the change from a simpler surface is too large to be noise.</summary>
    /// <param name="change">The change of the value at the gridpoint.</param>
    /// <param name="addedVariance">The growth of its variance, which is also the variance of the change.</param>
    /// <param name="noise">χ² per degree of freedom, which scales that variance.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<long> IsSignificant(Lanes change, Lanes addedVariance, Lanes noise) =>
        Vector.GreaterThan(change * change, BiasSigmas * BiasSigmas * noise * addedVariance);

    /// <summary>One step of Cholesky's method and of forward substitution. Returns the pivot, Lᵢᵢ².</summary>
    /// <remarks>
    /// Row i of the matrix becomes that of L, with 1 / Lᵢᵢ on the diagonal. On entry v[i] is element i of XᵀWr.
    /// Afterwards u[i] and v[i] are finished.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes FactorRow(int i, ref Matrix matrix, ref TermVector u, ref TermVector v)
    {
        ref var row = ref matrix[i];
        var pivot = row[i];
        var ui = i == 0 ? Lanes.One : Lanes.Zero;
        var vi = v[i];
        for (var j = 0; j < i; j++)
        {
            ref var earlierRow = ref matrix[j];
            var element = row[j];
            for (var k = 0; k < j; k++)
            {
                element -= row[k] * earlierRow[k];
            }

            element *= earlierRow[j];
            row[j] = element;
            pivot -= element * element;
            ui -= element * u[j];
            vi -= element * v[j];
        }

        row[i] = Lanes.One / Vector.SquareRoot(pivot);
        u[i] = ui * row[i];
        v[i] = vi * row[i];
        return pivot;
    }

    /// <summary>σ² of the weighted residuals, estimated from the median of their squares.</summary>
    /// <remarks>
    /// If the weights are inverse variances, it is at least 1. Otherwise the ePSF could follow half of a few samples
    /// ever more closely, and the other half would be rejected.
    /// </remarks>
    private static Lanes RobustVariance(Gridsections sections, bool hasUnitVariance)
    {
        const double VariancePerMedianSquare = SigmaPerMedianDeviation * SigmaPerMedianDeviation;
        var values = sections.Values;
        var weights = sections.Weights;
        var squares = sections.Sorted;
        Vector<long> count = default, countUpToOne = default;
        for (var i = 0; i < values.Length; i++)
        {
            var isPresent = Vector.GreaterThan(weights[i], Lanes.Zero);
            var square = VariancePerMedianSquare * weights[i] * values[i] * values[i];
            squares[i] = Vector.ConditionalSelect(isPresent, square, new(double.PositiveInfinity));
            count -= isPresent;
            countUpToOne -= Vector.LessThanOrEqual(squares[i], Lanes.One);
        }

        // If more than half of the squares are at most 1, so is their median, and there is no need to sort them.
        if (hasUnitVariance && Vector.GreaterThanAll(countUpToOne + countUpToOne, count))
        {
            return Lanes.One;
        }

        Sorting.SortLanes(squares);
        var median = SortedRange.Finite(squares).Median(squares);
        return Vector.MaxNumber(median, new(hasUnitVariance ? 1 : LeastVariance));
    }

    /// <summary>Multiplies each weight by the biweight, (1 - (r / cutoff)²)², and writes XᵀWr.</summary>
    /// <returns>The number of samples that keep any weight, and rᵀWr.</returns>
    private static (Lanes Count, Lanes ChiSquare) ReweighAndProject(
        Gridsections sections, Lanes variance, ref TermVector projections)
    {
        var members = sections.Members;
        var values = sections.Values;
        var weights = sections.Weights;
        var inverseSquaredCutoff = Lanes.One / (CutoffSigmas * CutoffSigmas * variance);
        Lanes count = default, chiSquare = default;

        // These are Σ w r, Σ w r x, and so on.
        Lanes r = default, rx = default, ry = default, rxx = default, rxy = default, ryy = default;
        for (var i = 0; i < members.Length; i++)
        {
            var closeness = Lanes.One - inverseSquaredCutoff * weights[i] * values[i] * values[i];
            var isKept = Vector.GreaterThan(closeness, Lanes.Zero) & Vector.GreaterThan(weights[i], Lanes.Zero);
            var weight = Simd.Where(isKept, weights[i] * closeness * closeness);
            weights[i] = weight;

            var x = new Lanes(members[i].X);
            var y = new Lanes(members[i].Y);
            var wr = Simd.Where(isKept, weight * values[i]);
            var wrx = wr * x;
            var wry = wr * y;
            count += Simd.Where(isKept, Lanes.One);
            chiSquare += Simd.Where(isKept, wr * values[i]);
            r += wr;
            rx += wrx;
            ry += wry;
            rxx = Simd.Fma(wrx, x, rxx);
            rxy = Simd.Fma(wrx, y, rxy);
            ryy = Simd.Fma(wry, y, ryy);
        }

        Set(ref projections, r, rx, ry, rxx, rxy, ryy);
        return (count, chiSquare);
    }

    /// <summary>Writes XᵀWX. Its elements are the moments Σ w xᵃ yᵇ, which are called mab here.</summary>
    /// <remarks>The 15 moments are summed in two loops, because not all fit in the processor's registers.</remarks>
    private static void FillNormalMatrix(Gridsections sections, ref Matrix matrix)
    {
        var members = sections.Members;
        var weights = sections.Weights;
        Lanes m00 = default, m10 = default, m20 = default, m30 = default, m40 = default;
        Lanes m11 = default, m21 = default, m31 = default, m22 = default;
        for (var i = 0; i < members.Length; i++)
        {
            var x = new Lanes(members[i].X);
            var y = new Lanes(members[i].Y);
            var w = weights[i];
            var wx = w * x;
            var wxx = wx * x;
            var wxxx = wxx * x;
            var wxxy = wxx * y;
            m00 += w;
            m10 += wx;
            m20 += wxx;
            m30 += wxxx;
            m21 += wxxy;
            m11 = Simd.Fma(wx, y, m11);
            m40 = Simd.Fma(wxxx, x, m40);
            m31 = Simd.Fma(wxxx, y, m31);
            m22 = Simd.Fma(wxxy, y, m22);
        }

        Lanes m01 = default, m02 = default, m03 = default, m04 = default, m12 = default, m13 = default;
        for (var i = 0; i < members.Length; i++)
        {
            var x = new Lanes(members[i].X);
            var y = new Lanes(members[i].Y);
            var wy = weights[i] * y;
            var wyy = wy * y;
            var wyyy = wyy * y;
            m01 += wy;
            m02 += wyy;
            m03 += wyyy;
            m12 = Simd.Fma(wyy, x, m12);
            m13 = Simd.Fma(wyyy, x, m13);
            m04 = Simd.Fma(wyyy, y, m04);
        }

        Set(ref matrix[0], m00, m10, m01, m20, m11, m02);
        Set(ref matrix[1], m10, m20, m11, m30, m21, m12);
        Set(ref matrix[2], m01, m11, m02, m21, m12, m03);
        Set(ref matrix[3], m20, m30, m21, m40, m31, m22);
        Set(ref matrix[4], m11, m21, m12, m31, m22, m13);
        Set(ref matrix[5], m02, m12, m03, m22, m13, m04);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Set(ref TermVector terms, Lanes constant, Lanes x, Lanes y, Lanes xx, Lanes xy, Lanes yy)
    {
        terms[0] = constant;
        terms[1] = x;
        terms[2] = y;
        terms[3] = xx;
        terms[4] = xy;
        terms[5] = yy;
    }

    /// <summary>One number for each term of the quadratic.</summary>
    [InlineArray(QuadraticTerms)]
    private struct TermVector
    {
        private Lanes element;
    }

    [InlineArray(QuadraticTerms)]
    private struct Matrix
    {
        private TermVector row;
    }
}
