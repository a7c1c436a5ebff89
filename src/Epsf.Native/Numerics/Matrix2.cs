namespace Epsf.Numerics;

/// <summary>A linear map of the plane, by rows.</summary>
internal readonly record struct Matrix2(double XX, double XY, double YX, double YY)
{
    /// <summary>The inverse, which is not finite if the map is singular.</summary>
    public Matrix2 Inverse
    {
        get
        {
            var scale = 1 / Determinant;
            return new(scale * YY, -scale * XY, -scale * YX, scale * XX);
        }
    }

    public double Trace => XX + YY;

    public double Determinant => XX * YY - XY * YX;

    /// <summary>The eigenvalues of a symmetric matrix: (XX + YY) / 2 ± √((XX - YY)² / 4 + XY²).</summary>
    public (double Least, double Most) Eigenvalues
    {
        get
        {
            var halfGap = double.Hypot((XX - YY) / 2, XY);
            return (Trace / 2 - halfGap, Trace / 2 + halfGap);
        }
    }

    /// <summary>A multiple of the identity.</summary>
    public static Matrix2 Isotropic(double scale) => new(scale, 0, 0, scale);

    /// <summary>The outer product p pᵀ.</summary>
    public static Matrix2 Outer(Point p) => new(p.X * p.X, p.X * p.Y, p.X * p.Y, p.Y * p.Y);

    /// <summary>This symmetric matrix with its eigenvalues clamped to a range, and the same eigenvectors.</summary>
    public Matrix2 WithEigenvalues(double least, double most)
    {
        var (low, high) = Eigenvalues;
        var newLow = Math.Clamp(low, least, most);
        var newHigh = Math.Clamp(high, least, most);

        // M - low I has the eigenvalues 0 and high - low, so scaling it sets the gap between them.
        var gapRatio = high > low ? (newHigh - newLow) / (high - low) : 0;
        return Isotropic(newLow) + gapRatio * (this - Isotropic(low));
    }

    public static Matrix2 operator +(Matrix2 a, Matrix2 b) => new(a.XX + b.XX, a.XY + b.XY, a.YX + b.YX, a.YY + b.YY);

    public static Matrix2 operator -(Matrix2 a, Matrix2 b) => a + -1 * b;

    public static Matrix2 operator *(double scale, Matrix2 m) =>
        new(scale * m.XX, scale * m.XY, scale * m.YX, scale * m.YY);

    public static Matrix2 operator *(Matrix2 a, Matrix2 b) => new(
        XX: a.XX * b.XX + a.XY * b.YX,
        XY: a.XX * b.XY + a.XY * b.YY,
        YX: a.YX * b.XX + a.YY * b.YX,
        YY: a.YX * b.XY + a.YY * b.YY);

    public static Point operator *(Matrix2 m, Point p) => new(m.XX * p.X + m.XY * p.Y, m.YX * p.X + m.YY * p.Y);

    /// <summary>A record would also print its inverse, and that one's, without end.</summary>
    public override string ToString() => $"[[{XX}, {XY}], [{YX}, {YY}]]";
}
