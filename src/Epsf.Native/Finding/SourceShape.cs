using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>How a source's width differs from the ePSF's.</summary>
/// <remarks>
/// A small blur with covariance C changes a star by ½ f (Cxx Ψxx + 2 Cxy Ψxy + Cyy Ψyy). The residuals are fitted
/// with those three terms, beside the star's flux and position. C is in units of the ePSF's own σ².
/// </remarks>
/// <param name="Sharpness">-(Cxx + Cyy) / 2. It is 0 for a star, positive if narrower, and negative if broader.</param>
/// <param name="Error">The σ of the sharpness.</param>
/// <param name="Elongation">Half the difference of C's eigenvalues. For a close pair it equals -sharpness.</param>
internal readonly record struct SourceShape(double Sharpness, double Error, double Elongation)
{
    // The unknowns are the flux, x, y, and the three terms of the blur, of which the mean is last.
    private const int Unknowns = 6;
    private const double FwhmPerSigma = 2.3548;

    // Second derivatives are differences of slopes this far to each side, in widths of the ePSF.
    private const double DifferenceInWidths = 0.05;

    // A source is no star if its sharpness is beyond these, and this many times its error.
    private const double LeastBroadening = 0.2;
    private const double LeastNarrowing = 0.2;
    private const double LeastSignificance = 4;

    /// <summary>Whether it is broad along both axes. A pair of stars is broad along one only.</summary>
    public bool IsExtended => -Sharpness - Elongation > Math.Max(LeastBroadening, LeastSignificance * Error);

    /// <summary>Whether it is narrower than any star can be, as a cosmic ray or a hot pixel is.</summary>
    public bool IsSharp => Sharpness > Math.Max(LeastNarrowing, LeastSignificance * Error);

    /// <summary>Measures every source, from the residuals of all the exposures.</summary>
    public static void Measure(IReadOnlyList<Source> sources, IReadOnlyList<Exposure> exposures, WorkerTeam team)
    {
        var stamps = team.ForEachWorker(() => new Stamps(new(), new(), new(), new(), new()));
        team.For(sources.Count, batch: 32, (star, worker) =>
        {
            Span<double> normal = stackalloc double[Unknowns * Unknowns];
            Span<double> solution = stackalloc double[Unknowns];
            foreach (var exposure in exposures)
            {
                AddEquations(sources[star], exposure, stamps[worker], normal, solution);
            }

            sources[star].Shape = Solve(normal, solution, sources[star].Flux);
        });
    }

    private static SourceShape Solve(Span<double> normal, Span<double> solution, double flux)
    {
        if (!Cholesky.TryFactor(normal, Unknowns))
        {
            return new(double.NaN, double.NaN, double.NaN);
        }

        // The factor's last element is 1 / L, which is the σ of the last unknown.
        Cholesky.Solve(normal, solution);
        return new(-solution[5] / flux, normal[^1] / flux, double.Hypot(solution[3], solution[4]) / flux);
    }

    private static void AddEquations(
        Source source, Exposure exposure, Stamps stamps, Span<double> normal, Span<double> rightSide)
    {
        var center = exposure.Map.At(source.Place);
        var box = exposure.BoxOf(source, center);
        if (box.IsEmpty)
        {
            return;
        }

        var shape = exposure.Shapes.Near(center);
        var step = DifferenceInWidths * exposure.Footprint.Width;
        stamps.Middle.Sample(shape, center, box, withSlopes: true);
        stamps.Left.Sample(shape, center + new Point(step, 0), box, withSlopes: true);
        stamps.Right.Sample(shape, center - new Point(step, 0), box, withSlopes: true);
        stamps.Below.Sample(shape, center + new Point(0, step), box, withSlopes: true);
        stamps.Above.Sample(shape, center - new Point(0, step), box, withSlopes: true);

        // This is ½ σ², over the distance between the two slopes.
        var unit = Math.Pow(exposure.Footprint.Width / FwhmPerSigma, 2) / (4 * step);
        Span<double> row = stackalloc double[Unknowns];
        for (var y = 0; y < box.Shape.Y; y++)
        {
            for (var x = 0; x < box.Shape.X; x++)
            {
                var xx = unit * (stamps.Right.SlopesX(y)[x] - stamps.Left.SlopesX(y)[x]);
                var yy = unit * (stamps.Above.SlopesY(y)[x] - stamps.Below.SlopesY(y)[x]);
                var xy = unit * (stamps.Above.SlopesX(y)[x] - stamps.Below.SlopesX(y)[x]);
                row[0] = stamps.Middle.Values(y)[x];
                row[1] = stamps.Middle.SlopesX(y)[x];
                row[2] = stamps.Middle.SlopesY(y)[x];
                row[3] = xx - yy;
                row[4] = 2 * xy;
                row[5] = xx + yy;
                var weight = exposure.Weights[box.Top + y, box.Left + x];
                var residual = exposure.Residuals[box.Top + y, box.Left + x];
                for (var i = 0; i < Unknowns; i++)
                {
                    var weighted = weight * weight * exposure.Scale * row[i];
                    rightSide[i] += weighted * residual;
                    for (var j = 0; j <= i; j++)
                    {
                        normal[i * Unknowns + j] += weighted * exposure.Scale * row[j];
                    }
                }
            }
        }
    }

    /// <summary>The ePSF at a star's pixels, and a little to each side of them.</summary>
    private sealed record Stamps(Stamp Middle, Stamp Left, Stamp Right, Stamp Below, Stamp Above);
}
