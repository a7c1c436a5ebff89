using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>
/// Sums the normal equations of the shared unknowns over some stars, with the stars' own parameters
/// eliminated. Those of each view's strays go first, and then the star's: each takes a few rows R
/// from the information, as H -= RᵀR. That is the Schur complement.
/// </summary>
/// <remarks>
/// An offset is a shared unknown that adds to one parameter of some views: the mean sky, or a frame's
/// flux scale or shift. Its column of the Jacobian is that parameter's.
/// </remarks>
internal sealed class StarEliminator(ModeSet modes, Shape largestCutout)
{
    private const int RowsPerUpdate = 128, StarParameters = 3;

    // A stray whose prior variance is this fraction of its error's changes nothing, and needs no row.
    private const double NegligibleStray = 0.01;

    private readonly Grid[] starRows = Grids(modes, StarParameters), offsetRows = Grids(modes, modes.Offsets);
    private readonly Grid viewRow = new(modes.Shape), dataRow = new(modes.Shape);
    private readonly Quad[] starOffsets = new Quad[modes.Offsets];
    private readonly PixelProducts products = new(modes.Shape);
    private Grid rows = new(1, 1);
    private int rowCount;

    public PixelInformation Pixels { get; } = new(modes.Shape, largestCutout.X);

    /// <summary>The upper triangle of the information, apart from <see cref="Pixels"/>.</summary>
    public Grid Information { get; private set; } = new(1, 1);

    /// <summary>The right-hand side.</summary>
    public double[] Target { get; private set; } = [];

    public void Start()
    {
        var size = modes.Size;
        (Information, rows, Target) = Information.Rows == size ? (Information, rows, new double[size]) : (new(size, size), new(RowsPerUpdate, size), new double[size]);
        Array.ForEach([Information, dataRow, .. offsetRows], grid => grid.Values.Clear());
        Pixels.Clear();
    }

    public void Add(int[] star, View[] views, Mixture epsf, Direction block, NoiseModel noise, ViewPixels pixels, int worker)
    {
        Array.ForEach(starRows, row => row.Values.Clear());
        Array.Clear(starOffsets);
        var (information, target, isEmpty) = (Matrix4.Diagonal(Vector256.Create(1e-6, 1e-6, 1e-6, 1)), Quad.Zero, true);
        foreach (var index in star)
        {
            if (views[index] is { IsUsed: true } view)
            {
                var (v, projection) = AddView(view, epsf, block, noise, pixels);
                var toStar = view.FromStar.Transposed * EliminateStrays(view, v, projection, worker);
                (information, target, isEmpty) = (information + toStar * v * view.FromStar, target + toStar * projection, false);
                for (var i = 0; i < 4; i++)
                {
                    if (i < StarParameters)
                    {
                        products.Mix(toStar[i], starRows[i]);
                    }

                    if (view.OffsetOf(i) is { } offset)
                    {
                        starOffsets[offset] += toStar * v[i];
                    }
                }
            }
        }

        if (!isEmpty)
        {
            EliminateStar(information.InverseFactor(), target, worker);
        }
    }

    public void Finish(int worker)
    {
        Flush();
        var column = new double[modes.Size];
        modes.Project(dataRow, column, worker);
        Simd.AddScaled(Target, 1, column);
        for (var offset = 0; offset < offsetRows.Length; offset++)
        {
            modes.Project(offsetRows[offset], column, worker);
            for (int i = 0, count = modes.Count; i < count; i++)
            {
                Information[i, count + offset] += column[i];
            }
        }
    }

    private static Grid[] Grids(ModeSet modes, int count) => [.. Enumerable.Range(0, count).Select(_ => new Grid(modes.Shape))];

    /// <summary>Adds what the view would give if its parameters were known. Returns JᵀWJ, and JᵀW times the data.</summary>
    private (Matrix4 Information, Quad Projection) AddView(View view, Mixture epsf, Direction block, NoiseModel noise, ViewPixels pixels)
    {
        pixels.Load(view, epsf);
        pixels.Evaluate(view.Best);
        var (information, gradient) = pixels.Weigh(view.Best, noise);
        var (v, flux, first) = (view.Weight * information, Math.Exp(view.Best[0]) * block.AmountOf(view), modes.Count);

        // The data are r + sky + the block's part of f Ψ. Adding J × stray moves them to where the model is linear about the prediction.
        var stray = (view.Best - view.Predicted + view.FrameOffset).WithElement(3, 0);
        var part = epsf.Varies ? pixels.Isolate(block.Shape, flux) : information.R0;
        var projection = view.Weight * (gradient + part) + v * stray.WithElement(3, view.Best[3]);
        Pixels.Add(pixels, view.Weight * flux * flux);
        products.Measure(pixels, view.Weight * flux, dataRow);
        products.Mix(stray, dataRow);
        for (var i = 0; i < 4; i++)
        {
            if (view.OffsetOf(i) is { } offset)
            {
                products.Mix(Matrix4.Identity[i], offsetRows[offset]);
                Target[first + offset] += projection[i];
                for (var j = 0; j < 4; j++)
                {
                    if (view.OffsetOf(j) is { } other)
                    {
                        Information[first + offset, first + other] += v[i][j];
                    }
                }
            }
        }

        return (v, projection);
    }

    /// <summary>Returns the matrix that turns the view's products into what is left of them.</summary>
    private Matrix4 EliminateStrays(View view, in Matrix4 v, Quad projection, int worker)
    {
        var matters = Vector256.GreaterThan(view.Slack * view.Slack * Vector256.Create(v.R0[0], v.R1[1], v.R2[2], v.R3[3]), Vector256.Create(NegligibleStray));
        var slack = Matrix4.Diagonal(matters & view.Slack);
        var toRows = (Matrix4.Identity + slack * v * slack).InverseFactor() * slack;
        for (var i = 0; i < 4; i++)
        {
            if (slack[i][i] > 0)
            {
                viewRow.Values.Clear();
                products.Mix(toRows[i], viewRow);
                var offsets = StartRow(viewRow, worker);
                for (var j = 0; j < 4; j++)
                {
                    if (view.OffsetOf(j) is { } offset)
                    {
                        offsets[offset] = Vector256.Dot(toRows[i], v[j]);
                    }
                }

                EndRow(Vector256.Dot(toRows[i], projection));
            }
        }

        return Matrix4.Identity - v * toRows.Transposed * toRows;
    }

    /// <summary>The factor is lower triangular, so from the last row up each needs only rows that are still as they were.</summary>
    private void EliminateStar(in Matrix4 factor, Quad target, int worker)
    {
        for (var i = StarParameters - 1; i >= 0; i--)
        {
            Simd.Scale(starRows[i].Values, factor[i][i]);
            for (var j = 0; j < i; j++)
            {
                Simd.AddScaled(starRows[i].Values, factor[i][j], starRows[j].Values);
            }

            var offsets = StartRow(starRows[i], worker);
            for (var offset = 0; offset < starOffsets.Length; offset++)
            {
                offsets[offset] = Vector256.Dot(factor[i], starOffsets[offset]);
            }

            EndRow(Vector256.Dot(factor[i], target));
        }
    }

    /// <summary>Fills a row's part for the modes, and returns its part for the offsets, cleared.</summary>
    private Span<double> StartRow(Grid coefficients, int worker)
    {
        modes.Project(coefficients, rows.Row(rowCount), worker);
        var offsets = rows.Row(rowCount)[modes.Count..];
        offsets.Clear();
        return offsets;
    }

    private void EndRow(double target)
    {
        Simd.AddScaled(Target, -target, rows.Row(rowCount++));
        if (rowCount == RowsPerUpdate)
        {
            Flush();
        }
    }

    private void Flush()
    {
        CrossProducts.SubtractSquare(rows, rowCount, Information);
        rowCount = 0;
    }
}
