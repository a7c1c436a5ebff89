using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>
/// Evaluates a bicubic spline at all the pixels of a star, several pixels at a time.
/// </summary>
/// <remarks>
/// Pixels are a whole number of knots apart, so they all have the same four B-spline values along each axis. Only
/// their coefficients differ. Each row of coefficients is stored by phase, which is the column modulo the knots per
/// pixel. With 3 knots per pixel, the order is 0, 3, 6, ..., then 1, 4, 7, ..., then 2, 5, 8, ... The coefficients
/// for neighbouring pixels are then side by side, and one vector load reads them.
/// </remarks>
internal sealed class PixelSampler
{
    private readonly Shape shape;
    private readonly Shape step;
    private readonly Point origin;
    private readonly int phaseLength;
    private readonly int rowLength;
    private readonly double[] table;

    /// <param name="shape">The shape of the spline's grid.</param>
    /// <param name="step">The knots per pixel.</param>
    /// <param name="origin">The star's centre on the grid.</param>
    public PixelSampler(Shape shape, Shape step, Point origin)
    {
        this.shape = shape;
        this.step = step;
        this.origin = origin;

        // Each phase has room for a vector that starts at its last coefficient. There is also one spare row,
        // because a pixel exactly on the last gridpoint reads it, with a weight of zero.
        phaseLength = (shape.X + 2) / step.X + Simd.Width + 1;
        rowLength = checked(phaseLength * step.X);
        var length = (long)(shape.Y + 3) * rowLength;
        table = new double[BadInput.CheckedLength(length, "The ePSF's spline", "Use a smaller oversampling.")];
    }

    /// <summary>The row length of a buffer for this many pixels. A vector may run past the last pixel.</summary>
    public static int StrideFor(int columns) => Simd.Padded(columns) + Simd.Width;

    /// <summary>Copies a spline's coefficients into the order of phases.</summary>
    public void Load(BicubicSpline spline)
    {
        for (var y = 0; y < spline.Coefficients.Rows; y++)
        {
            var row = spline.Coefficients.Row(y);
            for (var phase = 0; phase < step.X; phase++)
            {
                var at = y * rowLength + phase * phaseLength;
                for (var x = phase; x < row.Length; x += step.X)
                {
                    table[at] = row[x];
                    at++;
                }
            }
        }
    }

    /// <summary>
    /// Writes the ePSF at a box of pixels, with zeros off the grid, in rows of <see cref="StrideFor"/>.
    /// </summary>
    /// <param name="corner">The first pixel minus the star's centre.</param>
    /// <param name="box">The number of pixels.</param>
    /// <param name="values">Receives the values.</param>
    /// <param name="slopesX">Receives the derivatives by Δx, unless it is empty.</param>
    /// <param name="slopesY">Receives the derivatives by Δy, if <paramref name="slopesX"/> is wanted.</param>
    /// <returns>The rows and columns that lie on the grid.</returns>
    public (PixelRun Rows, PixelRun Columns) Sample(
        Point corner, Shape box, Span<double> values, Span<double> slopesX = default, Span<double> slopesY = default)
    {
        var rows = PixelRun.OnGrid(origin.Y + corner.Y * step.Y, step.Y, box.Y, shape.Y);
        var columns = PixelRun.OnGrid(origin.X + corner.X * step.X, step.X, box.X, shape.X);
        var stride = StrideFor(box.X);
        if (rows.Count < box.Y || columns.Count < box.X)
        {
            Clear(0, box.Y * stride, values, slopesX, slopesY);
        }

        if (rows.Count == 0 || columns.Count == 0)
        {
            return default;
        }

        var knots = new KnotIndices(columns.Knot, step.X, phaseLength);
        if (slopesX.IsEmpty)
        {
            SampleValues(rows, columns, knots, stride, values);
        }
        else
        {
            SampleWithSlopes(rows, columns, knots, stride, values, slopesX, slopesY);
        }

        // The last vector of each row may have written to pixels that are off the grid.
        if (columns.End < box.X)
        {
            for (var y = rows.First; y < rows.End; y++)
            {
                Clear(y * stride + columns.End, box.X - columns.End, values, slopesX, slopesY);
            }
        }

        return (rows, columns);
    }

    private static void Clear(int start, int count, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        values.Slice(start, count).Clear();
        if (!slopesX.IsEmpty)
        {
            slopesX.Slice(start, count).Clear();
            slopesY.Slice(start, count).Clear();
        }
    }

    private void SampleValues(PixelRun rows, PixelRun columns, KnotIndices knots, int stride, Span<double> values)
    {
        var across = CubicBasis.At(columns.Fraction);
        var down = CubicBasis.At(rows.Fraction);
        var nextRow = rowLength;
        for (var y = 0; y < rows.Count; y++)
        {
            for (var x = 0; x < columns.Count; x += Simd.Width)
            {
                ref var row0 = ref table[(rows.Knot + y * step.Y) * nextRow + x];
                var value = down.Dot(
                    knots.Dot(across, ref row0),
                    knots.Dot(across, ref Unsafe.Add(ref row0, nextRow)),
                    knots.Dot(across, ref Unsafe.Add(ref row0, 2 * nextRow)),
                    knots.Dot(across, ref Unsafe.Add(ref row0, 3 * nextRow)));
                Simd.Store(value, values, (rows.First + y) * stride + columns.First + x);
            }
        }
    }

    private void SampleWithSlopes(
        PixelRun rows,
        PixelRun columns,
        KnotIndices knots,
        int stride,
        Span<double> values,
        Span<double> slopesX,
        Span<double> slopesY)
    {
        var across = CubicBasis.At(columns.Fraction);
        var acrossSlopes = CubicBasis.SlopesAt(columns.Fraction, step.X);
        var down = CubicBasis.At(rows.Fraction);
        var downSlopes = CubicBasis.SlopesAt(rows.Fraction, step.Y);
        var nextRow = rowLength;
        for (var y = 0; y < rows.Count; y++)
        {
            for (var x = 0; x < columns.Count; x += Simd.Width)
            {
                ref var row0 = ref table[(rows.Knot + y * step.Y) * nextRow + x];
                ref var row1 = ref Unsafe.Add(ref row0, nextRow);
                ref var row2 = ref Unsafe.Add(ref row1, nextRow);
                ref var row3 = ref Unsafe.Add(ref row2, nextRow);
                var at = (rows.First + y) * stride + columns.First + x;

                // Each of the four rows is interpolated along x. The results are interpolated along y.
                var value0 = knots.Dot(across, ref row0);
                var value1 = knots.Dot(across, ref row1);
                var value2 = knots.Dot(across, ref row2);
                var value3 = knots.Dot(across, ref row3);
                Simd.Store(down.Dot(value0, value1, value2, value3), values, at);
                Simd.Store(downSlopes.Dot(value0, value1, value2, value3), slopesY, at);
                var slopeX = down.Dot(
                    knots.Dot(acrossSlopes, ref row0),
                    knots.Dot(acrossSlopes, ref row1),
                    knots.Dot(acrossSlopes, ref row2),
                    knots.Dot(acrossSlopes, ref row3));
                Simd.Store(slopeX, slopesX, at);
            }
        }
    }

    /// <summary>Where the coefficients of four consecutive knots lie in a row that is stored by phase.</summary>
    private readonly struct KnotIndices(int knot, int step, int phaseLength)
    {
        private readonly nuint index0 = IndexOf(knot, step, phaseLength);
        private readonly nuint index1 = IndexOf(knot + 1, step, phaseLength);
        private readonly nuint index2 = IndexOf(knot + 2, step, phaseLength);
        private readonly nuint index3 = IndexOf(knot + 3, step, phaseLength);

        /// <summary>Interpolates one row of coefficients along x, for a vector of pixels.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Lanes Dot(in CubicBasis basis, ref double row) => basis.Dot(
            Vector.LoadUnsafe(ref row, index0),
            Vector.LoadUnsafe(ref row, index1),
            Vector.LoadUnsafe(ref row, index2),
            Vector.LoadUnsafe(ref row, index3));

        private static nuint IndexOf(int knot, int step, int phaseLength) =>
            (nuint)(knot % step * phaseLength + knot / step);
    }
}
