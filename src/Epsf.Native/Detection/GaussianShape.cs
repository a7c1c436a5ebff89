namespace Epsf.Detection;

/// <summary>An elliptical Gaussian, exp(-(XX Δx² + 2 XY Δx Δy + YY Δy²) / 2).</summary>
/// <remarks>The three numbers are its precision matrix, which is the inverse of its covariance.</remarks>
internal readonly record struct GaussianShape(double XX, double XY, double YY)
{
    private const double FwhmPerSigma = 2.3548;

    // The width is averaged over this many directions.
    private const int Directions = 8;

    /// <summary>The flux of one whose peak is 1.</summary>
    public double Area => 2 * Math.PI / Math.Sqrt(Determinant);

    /// <summary>The mean over all directions. It is NaN if the numbers describe no ellipse.</summary>
    public double Fwhm
    {
        get
        {
            var sum = 0.0;
            for (var k = 0; k < Directions; k++)
            {
                var (sin, cos) = Math.SinCos(Math.PI * k / Directions);
                sum += 1 / Math.Sqrt(SquareOf(new Point(cos, sin)));
            }

            return Determinant > 0 ? FwhmPerSigma * sum / Directions : double.NaN;
        }
    }

    private double Determinant => XX * YY - XY * XY;

    public static GaussianShape Round(double fwhm)
    {
        var precision = Math.Pow(FwhmPerSigma / fwhm, 2);
        return new(precision, 0, precision);
    }

    public double At(Point offset) => Math.Exp(-SquareOf(offset) / 2);

    /// <summary>The shift that multiplies the Gaussian by 1 + slope · Δ, to first order.</summary>
    public Point ShiftFor(Point slope) =>
        1 / Determinant * new Point(YY * slope.X - XY * slope.Y, XX * slope.Y - XY * slope.X);

    /// <summary>The square of an offset, in σ.</summary>
    public double SquareOf(Point offset) =>
        XX * offset.X * offset.X + 2 * XY * offset.X * offset.Y + YY * offset.Y * offset.Y;
}
