namespace Epsf.Numerics;

/// <summary>
/// One linear map applied to every column of a grid and another to every row: X → A X Bᵀ.
/// At an ePSF's sizes, which are odd and often prime, this is as quick as an FFT.
/// </summary>
/// <param name="alongY">A.</param>
/// <param name="alongX">B.</param>
internal sealed class SeparableTransform(Grid alongY, Grid alongX)
{
    private readonly Grid alongXTransposed = alongX.Transposed();
    private readonly Grid halfway = new(alongY.Rows, alongX.Columns);

    /// <summary>The map X → Aᵀ X B.</summary>
    public SeparableTransform Transposed() => new(alongY.Transposed(), alongXTransposed);

    /// <summary>Writes the transform of one grid into another, or into itself.</summary>
    public void Apply(Grid source, Grid result)
    {
        MatrixProduct.Multiply(alongY, source, halfway);
        MatrixProduct.Multiply(halfway, alongXTransposed, result);
    }
}
