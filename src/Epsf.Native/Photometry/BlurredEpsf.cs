using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>How the seeing changes an ePSF: a stretch, and then a blur with some covariance.</summary>
/// <param name="LogStretch">The logarithm of the factor by which the ePSF is widened.</param>
/// <param name="XX">The blur's variance along x, in FWHM². A negative one sharpens.</param>
/// <param name="XY">Its covariance of x and y, in FWHM².</param>
/// <param name="YY">Its variance along y, in FWHM².</param>
internal readonly record struct SeeingChange(double LogStretch, double XX, double XY, double YY);

/// <summary>
/// An ePSF in other seeing. A blur commutes with the pixels' response, so it suits undersampled stars too.
/// The change is worked out for the ePSF at one place, and is added to the ePSF everywhere.
/// </summary>
internal sealed class BlurredEpsf : EpsfField
{
    // With this many gridpoints per FWHM, the table adds no error of interpolation that matters.
    private const int GridpointsPerFwhm = 12;

    // The table of a large ePSF is made coarser, to keep near this many gridpoints along an axis.
    private const int MostGridpoints = 201;

    // A spline needs four gridpoints, so the table has at least this many on each side of its middle.
    private const int LeastHalfSide = 2;

    // Differences are taken over a quarter of the FWHM, which limits how much sharpening can raise the ePSF's noise.
    private const double DifferencesPerFwhm = 4;

    // A blur is applied in rounds, each to first order. For that to be accurate and stable, one round's variance is
    // at most this, in units of the squared distance over which differences are taken.
    private const double LargestBlurPerRound = 0.1;

    // The table's gridpoints per pixel.
    private readonly int oversampling;

    // The distance over which differences are taken, in grid steps.
    private readonly int differenceSteps;

    // FWHM² in units of that distance squared.
    private readonly double fwhmSquared;

    // The ePSF at the one place, after the change.
    private readonly Grid table;

    // The changed ePSF minus the original.
    private readonly EpsfModel difference;

    /// <param name="original">The ePSF to change.</param>
    /// <param name="place">The place on the detector at which the change is worked out.</param>
    /// <param name="fwhm">The original's FWHM there, in pixels.</param>
    /// <param name="change">The change.</param>
    public BlurredEpsf(EpsfField original, Point place, double fwhm, SeeingChange change)
    {
        Original = original;
        var pixelsAcross = 2 * Math.Max(Reach.X, Reach.Y);
        oversampling = (int)Math.Ceiling(Math.Min(GridpointsPerFwhm / fwhm, MostGridpoints / pixelsAcross));
        differenceSteps = Math.Max((int)Math.Round(oversampling * fwhm / DifferencesPerFwhm), 1);
        fwhmSquared = Math.Pow(oversampling * fwhm / differenceSteps, 2);

        var shape = original.At(place);
        table = TabulateStretched(shape, change.LogStretch);
        BlurTable(change);

        var values = TabulateStretched(shape, logStretch: 0);
        Simd.Combine(values.Values, 1, table.Values, -1, values.Values);
        difference = ModelOf(values);
    }

    /// <summary>The ePSF before it was changed.</summary>
    public EpsfField Original { get; }

    internal override Point Reach => Original.Reach;

    internal override bool DependsOnFlux => Original.DependsOnFlux;

    /// <summary>The derivatives of the ePSF by the fields of <see cref="SeeingChange"/>, in their order.</summary>
    public EpsfModel[] Derivatives() =>
    [
        ModelOf(Grid.Tabulate(table.Shape, StretchDerivative)),
        ModelOf(FirstOrderBlur(xx: 1, xy: 0, yy: 0)),
        ModelOf(FirstOrderBlur(xx: 0, xy: 1, yy: 0)),
        ModelOf(FirstOrderBlur(xx: 0, xy: 0, yy: 1)),
    ];

    internal override IStarShape At(Point place, double flux = double.NaN) =>
        new ShapeMix((1, Original.At(place, flux)), (1, difference));

    private EpsfModel ModelOf(Grid values) => new(values, new Shape(oversampling, oversampling));

    /// <summary>Tabulates Ψ(x / s) / s², which is Ψ widened by a factor s with the same total light.</summary>
    private Grid TabulateStretched(IStarShape shape, double logStretch)
    {
        var shrink = Math.Exp(-logStretch);
        var values = shape.Tabulate(Offsets(Reach.Y), Offsets(Reach.X));
        Simd.Scale(values.Values, shrink * shrink);
        return values;

        double[] Offsets(double reach)
        {
            var half = Math.Max((int)(oversampling * reach), LeastHalfSide);
            return [.. Enumerable.Range(-half, 2 * half + 1).Select(i => shrink / oversampling * i)];
        }
    }

    private void BlurTable(SeeingChange change)
    {
        var largestVariance = Simd.MaxMagnitude([change.XX, change.XY, change.YY]) * fwhmSquared;
        var rounds = (int)Math.Ceiling(largestVariance / LargestBlurPerRound);
        for (var round = 0; round < rounds; round++)
        {
            Simd.AddScaled(table.Values, 1.0 / rounds, FirstOrderBlur(change.XX, change.XY, change.YY).Values);
        }
    }

    /// <summary>∂Ψ / ∂ ln s = -2 Ψ - x ∂Ψ/∂x - y ∂Ψ/∂y at one gridpoint, by central differences.</summary>
    private double StretchDerivative(int y, int x)
    {
        var alongX = (x - table.Center.X) * (TableAt(y, x + 1) - TableAt(y, x - 1));
        var alongY = (y - table.Center.Y) * (TableAt(y + 1, x) - TableAt(y - 1, x));
        return -2 * table[y, x] - (alongX + alongY) / 2;
    }

    /// <summary>The change ½ (xx ∂²Ψ/∂x² + yy ∂²Ψ/∂y² + 2 xy ∂²Ψ/∂x∂y) that a small blur makes.</summary>
    private Grid FirstOrderBlur(double xx, double xy, double yy)
    {
        // The table gets a margin, so that each difference is a sum of whole rows.
        var h = differenceSteps;
        var padded = new Grid(table.Rows + 2 * h, table.Columns + 2 * h);
        for (var y = 0; y < padded.Rows; y++)
        {
            var row = table.Row(Math.Clamp(y - h, 0, table.Rows - 1));
            padded.Row(y)[..h].Fill(row[0]);
            row.CopyTo(padded.Row(y)[h..]);
            padded.Row(y)[^h..].Fill(row[^1]);
        }

        // The differences' weights, for steps of -h, 0 and h along y and along x.
        double[,] weights = { { xy / 2, yy, -xy / 2 }, { xx, -2 * (xx + yy), xx }, { -xy / 2, yy, xy / 2 } };
        var change = new Grid(table.Shape);
        for (var y = 0; y < change.Rows; y++)
        {
            for (var j = 0; j < 3; j++)
            {
                for (var i = 0; i < 3; i++)
                {
                    Simd.AddScaled(change.Row(y), fwhmSquared / 2 * weights[j, i], padded.Row(y + j * h)[(i * h)..]);
                }
            }
        }

        return change;
    }

    /// <summary>The table's value at a gridpoint. Beyond its edge, the nearest value is used.</summary>
    private double TableAt(int y, int x) =>
        table[Math.Clamp(y, 0, table.Rows - 1), Math.Clamp(x, 0, table.Columns - 1)];
}
