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

    /// <summary>The eigenvalues, if the matrix is symmetric.</summary>
    public (double Least, double Most) Eigenvalues => double.Hypot((XX - YY) / 2, XY) is var gap ? (Trace / 2 - gap, Trace / 2 + gap) : default;

    public static Matrix2 Isotropic(double scale) => new(scale, 0, 0, scale);

    public static Matrix2 Outer(Point p) => new(p.X * p.X, p.X * p.Y, p.X * p.Y, p.Y * p.Y);

    /// <summary>This symmetric matrix with its eigenvalues moved into a range.</summary>
    public Matrix2 WithEigenvalues(double least, double most)
    {
        var (low, high) = Eigenvalues;
        double newLow = Math.Clamp(low, least, most), newHigh = Math.Clamp(high, least, most);
        return Isotropic(newLow) + (high > low ? (newHigh - newLow) / (high - low) : 0) * (this - Isotropic(low));
    }

    public static Matrix2 operator +(Matrix2 a, Matrix2 b) => new(a.XX + b.XX, a.XY + b.XY, a.YX + b.YX, a.YY + b.YY);

    public static Matrix2 operator -(Matrix2 a, Matrix2 b) => a + -1 * b;

    public static Matrix2 operator *(double scale, Matrix2 m) => new(scale * m.XX, scale * m.XY, scale * m.YX, scale * m.YY);

    public static Matrix2 operator *(Matrix2 a, Matrix2 b) =>
        new(a.XX * b.XX + a.XY * b.YX, a.XX * b.XY + a.XY * b.YY, a.YX * b.XX + a.YY * b.YX, a.YX * b.XY + a.YY * b.YY);

    public static Point operator *(Matrix2 m, Point p) => new(m.XX * p.X + m.XY * p.Y, m.YX * p.X + m.YY * p.Y);
}
