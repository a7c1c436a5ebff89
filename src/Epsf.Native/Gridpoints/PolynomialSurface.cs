using System.Runtime.CompilerServices;

namespace Epsf.Gridpoints;

/// <summary>
/// The paper's estimator: a polynomial surface through a gridsection's samples, read at its gridpoint.
/// </summary>
/// <remarks>
/// A quadratic bends through a lone outlier, so outliers are judged before the fit, by their distance
/// from the current ePSF, and are given Tukey's biweight. The terms are 1, x, y, x², xy, y². With
/// L Lᵀ = XᵀWX, u = L⁻¹e₁ and v = L⁻¹XᵀWr, the fit of the first k terms has value Σ uᵢvᵢ at the
/// gridpoint and variance Σ uᵢ², so one factorisation gives the constant, the plane and the quadratic.
/// </remarks>
internal static class PolynomialSurface
{
    private const int Terms = 6, PlaneTerms = 3;

    // A sample this many σ from the current ePSF has no weight.
    private const double Cutoff = 6;
    private const double SigmaPerMedianDeviation = 1.4826;

    // A surface is used if its variance is at most this many times the mean's. For samples spread
    // evenly, the ratio is 1 for a plane and 3.5 for a quadratic.
    private const double PlaneInflation = 4, QuadraticInflation = 7;

    // If bias is weighed, it is also used where it differs from the simpler one by this many σ. That
    // suits the samples themselves. On the residuals of real stars it lets wild surfaces through.
    private const double BiasSigmas = 5;
    private const double LeastPivot = 1e-9;

    public static (Lanes Value, Lanes Variance) Fit(Gridsections sections, bool hasUnitVariance, bool weighsBias = false)
    {
        Unsafe.SkipInit(out Matrix normal);
        Unsafe.SkipInit(out Column projections);
        Unsafe.SkipInit(out Column u);
        var (count, misfit) = Accumulate(sections, Scale(sections, hasUnitVariance), ref normal, ref projections);
        Lanes value = default, variance = default, bestValue = new(double.NaN), bestVariance = bestValue, total = normal[0];
        var isSound = Vector<long>.AllBitsSet;
        for (var i = 0; i < Terms; i++)
        {
            Span<Lanes> row = normal[(i * Terms)..];
            Lanes pivot = row[i], ui = i == 0 ? Lanes.One : default, vi = projections[i];
            for (var j = 0; j < i; j++)
            {
                var element = row[j];
                for (var k = 0; k < j; k++)
                {
                    element -= row[k] * normal[j * Terms + k];
                }

                row[j] = element *= normal[j * Terms + j];
                (pivot, ui, vi) = (pivot - element * element, ui - element * u[j], vi - element * projections[j]);
            }

            isSound &= Vector.GreaterThan(pivot, LeastPivot * total);
            row[i] = Lanes.One / Vector.SquareRoot(pivot);
            (u[i], projections[i]) = (ui * row[i], vi * row[i]);
            (value, variance) = (value + u[i] * projections[i], variance + u[i] * u[i]);
            misfit -= projections[i] * projections[i];
            if (i + 1 is 1 or PlaneTerms or Terms)
            {
                var (freedom, change) = (count - new Lanes(i + 1), value - bestValue);
                var noise = Vector.Max(misfit / freedom, new(hasUnitVariance ? 1 : 0));
                var isSteady = Vector.LessThan(variance * total, new(i + 1 == Terms ? QuadraticInflation : PlaneInflation));
                var isNeeded = Vector.GreaterThan(freedom, Lanes.Zero) & Vector.GreaterThan(change * change, BiasSigmas * BiasSigmas * noise * (variance - bestVariance));
                var isUsed = isSound & Vector.GreaterThanOrEqual(freedom, Lanes.Zero) & (weighsBias ? isSteady | isNeeded : isSteady);
                bestValue = Vector.ConditionalSelect(isUsed, value, bestValue);
                bestVariance = Vector.ConditionalSelect(isUsed, variance, bestVariance);
            }
        }

        return (bestValue, bestVariance);
    }

    /// <summary>
    /// The squared σ of the weighted residuals, from their median. Where the weights are inverse
    /// variances it is at least 1: a fit to few samples would otherwise close in on half of them.
    /// </summary>
    private static Lanes Scale(Gridsections sections, bool hasUnitVariance)
    {
        const double Factor = SigmaPerMedianDeviation * SigmaPerMedianDeviation;
        Span<Lanes> values = sections.Values, weights = sections.Weights, squares = sections.Sorted;
        var balance = Vector<long>.Zero;
        for (var i = 0; i < values.Length; i++)
        {
            var isPresent = Vector.GreaterThan(weights[i], Lanes.Zero);
            squares[i] = Vector.ConditionalSelect(isPresent, Factor * weights[i] * values[i] * values[i], new(double.PositiveInfinity));
            var isSmall = Vector.LessThanOrEqual(squares[i], Lanes.One);
            balance += isPresent - isSmall - isSmall;
        }

        if (hasUnitVariance && Vector.GreaterThanAll(balance, Vector<long>.Zero))
        {
            return Lanes.One;
        }

        Sorting.SortLanes(squares);
        return Vector.MaxNumber(SortedRange.Finite(squares).Median(squares), new(hasUnitVariance ? 1 : 1e-300));
    }

    /// <summary>Writes the lower triangle of XᵀWX, and XᵀWr. Returns the number of samples with weight, and rᵀWr.</summary>
    private static (Lanes Count, Lanes Square) Accumulate(Gridsections sections, Lanes scale, ref Matrix normal, ref Column projections)
    {
        var members = sections.Members;
        Span<Lanes> values = sections.Values, weights = sections.Weights;
        Lanes inverse = Lanes.One / (Cutoff * Cutoff * scale), count = default, square = default;
        Lanes r = default, rx = default, ry = default, rxx = default, rxy = default, ryy = default;
        for (var i = 0; i < members.Length; i++)
        {
            var closeness = Lanes.One - inverse * weights[i] * values[i] * values[i];
            var isKept = Vector.GreaterThan(closeness, Lanes.Zero) & Vector.GreaterThan(weights[i], Lanes.Zero);
            var weight = weights[i] = Simd.Where(isKept, weights[i] * closeness * closeness);
            Lanes x = new(members[i].X), y = new(members[i].Y), wr = Simd.Where(isKept, weight * values[i]), wrx = wr * x, wry = wr * y;
            (r, rx, ry, count) = (r + wr, rx + wrx, ry + wry, count + Simd.Where(isKept, Lanes.One));
            square += Simd.Where(isKept, wr * values[i]);
            (rxx, rxy, ryy) = (Simd.Fma(wrx, x, rxx), Simd.Fma(wrx, y, rxy), Simd.Fma(wry, y, ryy));
        }

        // Σ w xᵃ yᵇ is called mab.
        Lanes m00 = default, m10 = default, m01 = default, m20 = default, m11 = default, m02 = default, m30 = default, m21 = default;
        Lanes m12 = default, m03 = default, m40 = default, m31 = default, m22 = default, m13 = default, m04 = default;
        for (var i = 0; i < members.Length; i++)
        {
            Lanes x = new(members[i].X), y = new(members[i].Y), w = weights[i], wx = w * x, wxx = wx * x, wxxx = wxx * x, wxxy = wxx * y;
            (m00, m10, m20, m11, m30, m21) = (m00 + w, m10 + wx, m20 + wxx, Simd.Fma(wx, y, m11), m30 + wxxx, m21 + wxxy);
            (m40, m31, m22) = (Simd.Fma(wxxx, x, m40), Simd.Fma(wxxx, y, m31), Simd.Fma(wxxy, y, m22));
        }

        for (var i = 0; i < members.Length; i++)
        {
            Lanes x = new(members[i].X), y = new(members[i].Y), wy = weights[i] * y, wyy = wy * y, wyyy = wyy * y;
            (m01, m02, m03) = (m01 + wy, m02 + wyy, m03 + wyyy);
            (m12, m13, m04) = (Simd.Fma(wyy, x, m12), Simd.Fma(wyyy, x, m13), Simd.Fma(wyyy, y, m04));
        }

        (projections[0], projections[1], projections[2], projections[3], projections[4], projections[5]) = (r, rx, ry, rxx, rxy, ryy);
        normal[0] = m00;
        (normal[6], normal[7]) = (m10, m20);
        (normal[12], normal[13], normal[14]) = (m01, m11, m02);
        (normal[18], normal[19], normal[20], normal[21]) = (m20, m30, m21, m40);
        (normal[24], normal[25], normal[26], normal[27], normal[28]) = (m11, m21, m12, m31, m22);
        (normal[30], normal[31], normal[32], normal[33], normal[34], normal[35]) = (m02, m12, m03, m22, m13, m04);
        return (count, square);
    }

    [InlineArray(Terms * Terms)]
    private struct Matrix
    {
        private Lanes element;
    }

    [InlineArray(Terms)]
    private struct Column
    {
        private Lanes element;
    }
}
