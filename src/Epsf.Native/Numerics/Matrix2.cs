namespace Epsf.Numerics;

/// <summary>A linear map of the plane, by rows.</summary>
internal readonly record struct Matrix2(double XX, double XY, double YX, double YY)
{
    /// <summary>The inverse, which is not finite if the map is singular.</summary>
    public Matrix2 Inverse
    {
        get
        {
            var scale = 1 / (XX * YY - XY * YX);
            return new(scale * YY, -scale * XY, -scale * YX, scale * XX);
        }
    }

    public static Point operator *(Matrix2 m, Point p) => new(m.XX * p.X + m.XY * p.Y, m.YX * p.X + m.YY * p.Y);
}
