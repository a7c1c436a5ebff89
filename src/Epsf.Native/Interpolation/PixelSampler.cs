using System.Runtime.CompilerServices;

namespace Epsf.Interpolation;

/// <summary>
/// Evaluates a spline at the pixels of a star. Pixels are a whole number of knots apart, so all of
/// them share one set of basis values. The coefficients of each row are regrouped by phase, which
/// puts those of neighbouring pixels side by side, ready for vector loads.
/// </summary>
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
        (this.shape, this.step, this.origin) = (shape, step, origin);
        phaseLength = (shape.X + 2) / step.X + Simd.Width + 1;
        rowLength = checked(phaseLength * step.X);
        table = new double[checked((shape.Y + 3) * rowLength)];
    }

    /// <summary>The row length of a buffer for this many pixels: a vector may run past the last one.</summary>
    public static int StrideFor(int columns) => Simd.Padded(columns) + Simd.Width;

    public void Load(BicubicSpline spline)
    {
        for (var y = 0; y < spline.Coefficients.Rows; y++)
        {
            var row = spline.Coefficients.Row(y);
            for (var phase = 0; phase < step.X; phase++)
            {
                for (int x = phase, at = y * rowLength + phase * phaseLength; x < row.Length; x += step.X)
                {
                    table[at++] = row[x];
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

        var taps = new Taps(columns.Knot, step.X, phaseLength);
        if (slopesX.IsEmpty)
        {
            SampleValues(rows, columns, taps, stride, values);
        }
        else
        {
            SampleWithSlopes(rows, columns, taps, stride, values, slopesX, slopesY);
        }

        for (var y = rows.First; y < rows.End && columns.End < box.X; y++)
        {
            Clear(y * stride + columns.End, box.X - columns.End, values, slopesX, slopesY);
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

    private void SampleValues(PixelRun rows, PixelRun columns, Taps taps, int stride, Span<double> values)
    {
        CubicBasis across = CubicBasis.At(columns.Fraction), down = CubicBasis.At(rows.Fraction);
        var next = rowLength;
        for (var y = 0; y < rows.Count; y++)
        {
            for (var x = 0; x < columns.Count; x += Simd.Width)
            {
                ref var c = ref table[(rows.Knot + y * step.Y) * next + x];
                var value = down.Dot(
                    taps.Dot(across, ref c),
                    taps.Dot(across, ref Unsafe.Add(ref c, next)),
                    taps.Dot(across, ref Unsafe.Add(ref c, 2 * next)),
                    taps.Dot(across, ref Unsafe.Add(ref c, 3 * next)));
                Simd.Store(value, values, (rows.First + y) * stride + columns.First + x);
            }
        }
    }

    private void SampleWithSlopes(
        PixelRun rows, PixelRun columns, Taps taps, int stride, Span<double> values, Span<double> slopesX, Span<double> slopesY)
    {
        CubicBasis across = CubicBasis.At(columns.Fraction), acrossSlopes = CubicBasis.SlopesAt(columns.Fraction, step.X);
        CubicBasis down = CubicBasis.At(rows.Fraction), downSlopes = CubicBasis.SlopesAt(rows.Fraction, step.Y);
        var next = rowLength;
        for (var y = 0; y < rows.Count; y++)
        {
            for (var x = 0; x < columns.Count; x += Simd.Width)
            {
                ref var c0 = ref table[(rows.Knot + y * step.Y) * next + x];
                ref var c1 = ref Unsafe.Add(ref c0, next);
                ref var c2 = ref Unsafe.Add(ref c1, next);
                ref var c3 = ref Unsafe.Add(ref c2, next);
                var at = (rows.First + y) * stride + columns.First + x;
                Lanes v0 = taps.Dot(across, ref c0), v1 = taps.Dot(across, ref c1);
                Lanes v2 = taps.Dot(across, ref c2), v3 = taps.Dot(across, ref c3);
                Simd.Store(down.Dot(v0, v1, v2, v3), values, at);
                Simd.Store(downSlopes.Dot(v0, v1, v2, v3), slopesY, at);
                var slope = down.Dot(
                    taps.Dot(acrossSlopes, ref c0), taps.Dot(acrossSlopes, ref c1),
                    taps.Dot(acrossSlopes, ref c2), taps.Dot(acrossSlopes, ref c3));
                Simd.Store(slope, slopesX, at);
            }
        }
    }

    /// <summary>Where four consecutive coefficients lie in a regrouped row.</summary>
    private readonly struct Taps(int knot, int step, int phaseLength)
    {
        private readonly nuint t0 = Place(knot, step, phaseLength), t1 = Place(knot + 1, step, phaseLength);
        private readonly nuint t2 = Place(knot + 2, step, phaseLength), t3 = Place(knot + 3, step, phaseLength);

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Lanes Dot(in CubicBasis basis, ref double row) => basis.Dot(
            Vector.LoadUnsafe(ref row, t0), Vector.LoadUnsafe(ref row, t1),
            Vector.LoadUnsafe(ref row, t2), Vector.LoadUnsafe(ref row, t3));

        private static nuint Place(int knot, int step, int phaseLength) => (nuint)(knot % step * phaseLength + knot / step);
    }
}
