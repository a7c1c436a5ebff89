using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

// The Schur complement
// --------------------
// The unknowns are of three kinds:
//
//   z   shared by all stars: the amplitudes of the modes, and the offsets (the mean sky, and the frames');
//   u   three for each star: its log flux and its place;
//   δ   four for each view: its deviation from what its star, its frame and the mean sky predict.
//
// Linearised about its best parameters, a view's pixels y are
//
//   y = A z + J (M u + δ) + noise of weight W,      δ ~ N(0, S²).
//
// J has the model's derivatives by the view's four parameters, and M maps the star's parameters to the view's. S is
// the diagonal of the tie's widths. A mode's column of A is the view's flux times that mode at the pixels. An offset's
// column is J's column for the parameter that it adds to.
//
// Write q for all the u and δ. The normal equations of the whole problem are
//
//   [ H   E ] [ z ]   [ g ]
//   [ Eᵀ  C ] [ q ] = [ h ].
//
// The second row gives q = C⁻¹ (h − Eᵀ z). Putting that into the first leaves
//
//   (H − E C⁻¹ Eᵀ) z = g − E C⁻¹ h.
//
// This matrix is the Schur complement of C. Its inverse is z's block of the whole inverse, so it also gives z's errors
// with the stars marginalised. If C⁻¹ = FᵀF and R = F Eᵀ, the elimination is
//
//   H −= RᵀR,      g −= Rᵀ (F h).                                                                              (*)
//
// Stars share no part of q, so C is block diagonal, and each star adds a few rows to R. A star's block is taken in two
// stages, each a use of (*). For each view, let V = JᵀWJ, P = JᵀWA and p = JᵀWy.
//
// 1. Each view adds AᵀWA to H, and AᵀWy to g.
//
// 2. The view's δ has C = V + S⁻², Eᵀ = P and h = p. A width may be zero, so we factor I + S V S = L Lᵀ, and take
//    F = L⁻¹ S. By Woodbury's identity, what is left for the star is K V, K P and K p, where K = I − V FᵀF.
//
// 3. The star's u then has C = Σ Mᵀ K V M, Eᵀ = Σ Mᵀ K P and h = Σ Mᵀ K p, summed over its views. With C = L Lᵀ,
//    F = L⁻¹.
//
// For speed, the modes' columns of A are never formed. They are f B T, where B has the B-splines at the pixels and T
// has the modes' coefficients. Sums are taken with B, which is sparse, and multiplied by T afterwards.

/// <summary>Sums the normal equations of the shared unknowns over some stars, with the stars eliminated.</summary>
internal sealed class StarEliminator(ModeSet modes)
{
    // The rows of R are gathered, and this many are subtracted at once. One large product is far faster than many.
    private const int RowsPerUpdate = 128;

    private readonly PixelProducts products = new(modes.Axes.Shape);

    // Sums over all the views, for each B-spline: the modes' part of g, and of H's column for each offset.
    private readonly Grid dataProducts = new(modes.Axes.Shape);
    private readonly Grid[] offsetProducts = NewGrids(modes, modes.OffsetCount);

    // The current star's Eᵀ: a row over the B-splines for each of its parameters, and a column for each offset.
    private readonly Grid[] starWithSplines = NewGrids(modes, ViewParameters.StarCount);
    private readonly ViewParameters[] starWithOffsets = new ViewParameters[modes.OffsetCount];

    private readonly Grid deviationRow = new(modes.Axes.Shape);
    private Grid pendingRows = new(1, 1);
    private int pendingCount;

    /// <summary>The modes' part of AᵀWA, as a sum over the B-splines.</summary>
    public PixelInformation PixelInformation { get; } = new(modes.Axes);

    /// <summary>The upper triangle of H, apart from <see cref="PixelInformation"/>.</summary>
    public Grid Information { get; private set; } = new(1, 1);

    /// <summary>The right-hand side g.</summary>
    public double[] Target { get; private set; } = [];

    /// <summary>Clears the sums, for the modes as they now are.</summary>
    public void Start()
    {
        var size = modes.PaddedCount;
        if (Information.Rows != size)
        {
            Information = new Grid(size, size);
            pendingRows = new Grid(RowsPerUpdate, size);
        }

        Target = new double[size];
        Information.Values.Clear();
        PixelInformation.Clear();
        dataProducts.Values.Clear();
        Clear(offsetProducts);
    }

    /// <summary>Adds the views of one star, given by their indices, and eliminates the star.</summary>
    public void AddStar(int[] star, ViewSet views, EpsfComponents epsf, Direction direction, int worker)
    {
        Clear(starWithSplines);
        Array.Clear(starWithOffsets);

        var starInformation = ViewDeviation.StarPrior;
        var starTarget = default(ViewParameters);
        var hasViews = false;
        foreach (var index in star)
        {
            var view = views[index];
            if (!view.IsUsed)
            {
                continue;
            }

            var link = views.Linkage.LinkOf(index);
            var (information, target) = AddPixels(view, epsf, direction, views.Noise, views.WorkspaceOf(worker));
            AddOffsets(link, information, target);
            var deviation = ViewDeviation.Of(view.Tie.Width, information);
            EliminateDeviation(deviation, link, information, target, worker);

            var toStar = link.FromStar.Transposed * deviation.Remainder;
            starInformation += toStar * information * link.FromStar;
            starTarget += toStar * target;
            CoupleToStar(toStar, link, information);
            hasViews = true;
        }

        if (hasViews)
        {
            EliminateStar(starInformation, starTarget, worker);
        }
    }

    /// <summary>Completes H and g, by multiplying the sums over the B-splines by the modes.</summary>
    public void Finish(int worker)
    {
        SubtractPendingRows();
        var column = new double[modes.PaddedCount];
        modes.Project(dataProducts, column, worker);
        Simd.AddScaled(Target, 1, column);

        var modeCount = modes.ModeCount;
        for (var offset = 0; offset < offsetProducts.Length; offset++)
        {
            modes.Project(offsetProducts[offset], column, worker);
            for (var mode = 0; mode < modeCount; mode++)
            {
                Information[mode, modeCount + offset] += column[mode];
            }
        }
    }

    private static Grid[] NewGrids(ModeSet modes, int count) =>
        [.. Enumerable.Range(0, count).Select(_ => new Grid(modes.Axes.Shape))];

    private static void Clear(Grid[] grids) => Array.ForEach(grids, grid => grid.Values.Clear());

    /// <summary>Stage 1 for the modes. Returns the view's V and p, and leaves its P in the products.</summary>
    private (Matrix4 Information, ViewParameters Target) AddPixels(
        View view, EpsfComponents epsf, Direction direction, NoiseModel noise, ViewPixels pixels)
    {
        var tie = view.Tie;
        pixels.Load(view, epsf);
        var (unweighted, gradient) = pixels.Linearize(tie.Best, noise);
        var information = view.Weight * unweighted;
        var flux = tie.Best.Flux * direction.FactorIn(view);

        // y is the data less the ePSF's other directions, plus J × shift.
        // So y = r + (this direction's light) + J × shift + sky, where r is the residual at the best parameters.
        var shift = tie.Shift;
        var withLight = epsf.Varies
            ? pixels.SubtractAllBut(direction.Shape, flux)
            : ViewParameters.RowOf(unweighted, ViewParameters.LogFluxIndex);
        var target = view.Weight * (gradient + withLight) + information * shift.WithSky(tie.Best.Sky);

        PixelInformation.Add(pixels, view.Weight * flux * flux);
        products.Measure(pixels, view.Weight * flux, dataProducts);
        products.AddCombination(shift, dataProducts);
        return (information, target);
    }

    /// <summary>Stage 1 for the offsets. Their columns of A are columns of J, so V, P and p hold their sums.</summary>
    private void AddOffsets(ViewLink link, in Matrix4 information, ViewParameters target)
    {
        var first = modes.ModeCount;
        for (var i = 0; i < ViewParameters.Count; i++)
        {
            if (link.OffsetOf(i) is not { } offset)
            {
                continue;
            }

            products.AddCombination(ViewParameters.RowOf(Matrix4.Identity, i), offsetProducts[offset]);
            Target[first + offset] += target[i];
            for (var j = 0; j < ViewParameters.Count; j++)
            {
                if (link.OffsetOf(j) is { } other)
                {
                    Information[first + offset, first + other] += information[i][j];
                }
            }
        }
    }

    /// <summary>Stage 2: adds a row to R for each parameter in which the view may deviate.</summary>
    private void EliminateDeviation(
        in ViewDeviation deviation, ViewLink link, in Matrix4 information, ViewParameters target, int worker)
    {
        for (var i = 0; i < ViewParameters.Count; i++)
        {
            if (!(deviation.Width[i] > 0))
            {
                continue;
            }

            var factorRow = ViewParameters.RowOf(deviation.Factor, i);
            deviationRow.Values.Clear();
            products.AddCombination(factorRow, deviationRow);
            var withOffsets = StartRow(deviationRow, worker);
            for (var j = 0; j < ViewParameters.Count; j++)
            {
                if (link.OffsetOf(j) is { } offset)
                {
                    withOffsets[offset] = factorRow.Dot(ViewParameters.RowOf(information, j));
                }
            }

            EndRow(factorRow.Dot(target));
        }
    }

    /// <summary>Adds one view's Mᵀ K P to its star's Eᵀ, given Mᵀ K.</summary>
    private void CoupleToStar(in Matrix4 toStar, ViewLink link, in Matrix4 information)
    {
        for (var i = 0; i < ViewParameters.StarCount; i++)
        {
            products.AddCombination(ViewParameters.RowOf(toStar, i), starWithSplines[i]);
        }

        for (var i = 0; i < ViewParameters.Count; i++)
        {
            if (link.OffsetOf(i) is { } offset)
            {
                starWithOffsets[offset] += toStar * ViewParameters.RowOf(information, i);
            }
        }
    }

    /// <summary>Stage 3: adds a row to R for each of the star's parameters.</summary>
    private void EliminateStar(in Matrix4 information, ViewParameters target, int worker)
    {
        // F Eᵀ is formed in place. F is lower triangular, so from the last row up each needs only unchanged rows.
        var factor = information.InverseFactor();
        for (var i = ViewParameters.StarCount - 1; i >= 0; i--)
        {
            var factorRow = ViewParameters.RowOf(factor, i);
            Simd.Scale(starWithSplines[i].Values, factorRow[i]);
            for (var j = 0; j < i; j++)
            {
                Simd.AddScaled(starWithSplines[i].Values, factorRow[j], starWithSplines[j].Values);
            }

            var withOffsets = StartRow(starWithSplines[i], worker);
            for (var offset = 0; offset < starWithOffsets.Length; offset++)
            {
                withOffsets[offset] = factorRow.Dot(starWithOffsets[offset]);
            }

            EndRow(factorRow.Dot(target));
        }
    }

    /// <summary>Starts a row of R with its part for the modes. Returns its part for the offsets, cleared.</summary>
    private Span<double> StartRow(Grid withSplines, int worker)
    {
        var row = pendingRows.Row(pendingCount);
        modes.Project(withSplines, row, worker);
        var withOffsets = row[modes.ModeCount..];
        withOffsets.Clear();
        return withOffsets;
    }

    /// <summary>Applies (*) for that row, given its element of F h.</summary>
    private void EndRow(double target)
    {
        Simd.AddScaled(Target, -target, pendingRows.Row(pendingCount));
        pendingCount++;
        if (pendingCount == RowsPerUpdate)
        {
            SubtractPendingRows();
        }
    }

    private void SubtractPendingRows()
    {
        CrossProducts.SubtractSquare(pendingRows, pendingCount, Information);
        pendingCount = 0;
    }
}
