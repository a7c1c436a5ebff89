namespace Epsf.Numerics;

/// <summary>A 4 × 4 matrix. Each row is a <c>Quad</c>, which is a vector of four numbers.</summary>
internal readonly record struct Matrix4(Quad R0, Quad R1, Quad R2, Quad R3)
{
    public static Matrix4 Identity => Diagonal(Quad.One);

    public Matrix4 Transposed => new(Column(0), Column(1), Column(2), Column(3));

    /// <summary>The inverse of a positive definite matrix. It is NaN for any other matrix.</summary>
    public Matrix4 Inverse
    {
        get
        {
            var factor = InverseFactor();
            return factor.Transposed * factor;
        }
    }

    public Quad this[int row] => row switch { 0 => R0, 1 => R1, 2 => R2, _ => R3 };

    public static Matrix4 Diagonal(Quad d) => new(
        Vector256.Create(d[0], 0, 0, 0),
        Vector256.Create(0, d[1], 0, 0),
        Vector256.Create(0, 0, d[2], 0),
        Vector256.Create(0, 0, 0, d[3]));

    public static Matrix4 operator +(in Matrix4 a, in Matrix4 b) =>
        new(a.R0 + b.R0, a.R1 + b.R1, a.R2 + b.R2, a.R3 + b.R3);

    public static Matrix4 operator -(in Matrix4 a, in Matrix4 b) =>
        new(a.R0 - b.R0, a.R1 - b.R1, a.R2 - b.R2, a.R3 - b.R3);

    public static Matrix4 operator *(double scale, in Matrix4 a) =>
        new(scale * a.R0, scale * a.R1, scale * a.R2, scale * a.R3);

    public static Matrix4 operator *(in Matrix4 a, in Matrix4 b) => new(a.R0 * b, a.R1 * b, a.R2 * b, a.R3 * b);

    public static Quad operator *(Quad row, in Matrix4 a) =>
        row[0] * a.R0 + row[1] * a.R1 + (row[2] * a.R2 + row[3] * a.R3);

    public static Quad operator *(in Matrix4 a, Quad column) => Vector256.Create(
        Vector256.Dot(a.R0, column),
        Vector256.Dot(a.R1, column),
        Vector256.Dot(a.R2, column),
        Vector256.Dot(a.R3, column));

    /// <summary>L⁻¹, where L Lᵀ is this positive definite matrix. It is NaN for any other matrix.</summary>
    /// <remarks>The row operations that turn this matrix into Lᵀ also turn the identity into L⁻¹.</remarks>
    public Matrix4 InverseFactor()
    {
        Span<Quad> rows = [R0, R1, R2, R3];
        Span<Quad> result = [Identity.R0, Identity.R1, Identity.R2, Identity.R3];
        for (var i = 0; i < 4; i++)
        {
            var scale = 1 / Math.Sqrt(rows[i][i]);
            rows[i] = scale * rows[i];
            result[i] = scale * result[i];
            for (var j = i + 1; j < 4; j++)
            {
                var factor = rows[i][j];
                rows[j] -= factor * rows[i];
                result[j] -= factor * result[i];
            }
        }

        return new(result[0], result[1], result[2], result[3]);
    }

    /// <summary>A record would also print its inverse, and that one's, without end.</summary>
    public override string ToString() => $"[{R0}, {R1}, {R2}, {R3}]";

    private Quad Column(int i) => Vector256.Create(R0[i], R1[i], R2[i], R3[i]);
}
