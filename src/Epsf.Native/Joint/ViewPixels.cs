using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>
/// One view's pixels, with the model, its derivatives and their weights at some parameters.
/// Each image has rows of <see cref="Stride"/>, with zero weight past the cutout. One instance serves one thread.
/// </summary>
internal sealed class ViewPixels
{
    private const int Taps = KnotAxis.Taps;

    // A pixel further than this many σ from the model loses its weight, as the fourth power.
    private const double OutlierSigmas = 3;

    private readonly KnotAxis alongY, alongX;
    private readonly Grid acrossValues, acrossSlopes, mixed;
    private readonly double[] line, lineSlopes, part;
    private Grid coefficients;

    public ViewPixels(KnotAxis alongY, KnotAxis alongX, Shape largest)
    {
        (this.alongY, this.alongX, Stride) = (alongY, alongX, Simd.Padded(largest.X));
        (Rows, Columns) = (new(largest.Y), new(Stride));
        (acrossValues, acrossSlopes) = (new(alongX.Count, Stride), new(alongX.Count, Stride));
        (line, lineSlopes) = (new double[alongX.Count], new double[alongX.Count]);
        (Data, Stated, Model, ByX, ByY, Precision, Weights) = (Image(), Image(), Image(), Image(), Image(), Image(), Image());

        (coefficients, part) = (mixed = new(alongY.Count, alongX.Count), Image());

        double[] Image() => new double[checked(largest.Y * Stride)];
    }

    public int Stride { get; }

    public Shape Shape { get; private set; }

    /// <summary>The length of the images in use.</summary>
    public int Length => Shape.Y * Stride;

    public Samples Rows { get; }

    public Samples Columns { get; }

    public double[] Data { get; }

    /// <summary>The caller's variance, or 0 for a masked pixel.</summary>
    public double[] Stated { get; }

    /// <summary>f Ψ, which is also the derivative by log flux.</summary>
    public double[] Model { get; }

    public double[] ByX { get; }

    public double[] ByY { get; }

    /// <summary>1 / variance, by the noise model.</summary>
    public double[] Precision { get; }

    /// <summary>The same, lowered for outliers.</summary>
    public double[] Weights { get; }

    public void Load(View view, Mixture epsf)
    {
        (Shape, coefficients) = (view.Cutout.Shape, epsf.Of(view, mixed));
        var reader = view.Cutout.Read();
        for (var y = 0; y < Shape.Y; y++)
        {
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                var (pixel, weight) = reader.At(y, x, Simd.Within(x, 0, Shape.X));
                var variance = new Lanes(view.NoiseFactor) / (weight * weight);
                Simd.Store(pixel, Data, y * Stride + x);
                Simd.Store(Simd.Where(Simd.IsFinite(variance), variance), Stated, y * Stride + x);
            }
        }
    }

    /// <summary>Sets the model and its derivatives.</summary>
    public void Evaluate(Quad at)
    {
        Rows.Place(alongY, Shape.Y, at[2]);
        Columns.Place(alongX, Shape.X, at[1]);
        acrossValues.Values.Clear();
        acrossSlopes.Values.Clear();
        for (var x = 0; x < Shape.X; x++)
        {
            for (var tap = 0; tap < Taps; tap++)
            {
                (acrossValues[Columns.First[x] + tap, x], acrossSlopes[Columns.First[x] + tap, x]) = (Columns.Values[x, tap], Columns.Slopes[x, tap]);
            }
        }

        var flux = Math.Exp(at[0]);
        for (var y = 0; y < Shape.Y; y++)
        {
            Simd.MixRows(line, Rows.Values.Row(y), coefficients, Rows.First[y]);
            Simd.MixRows(lineSlopes, Rows.Slopes.Row(y), coefficients, Rows.First[y]);
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                Lanes value = default, byX = default, byY = default;
                var end = x < Shape.X ? Columns.First[Math.Min(x + Simd.Width, Shape.X) - 1] + Taps : 0;
                for (var j = Columns.First[x]; j < end; j++)
                {
                    var basis = Simd.Load(acrossValues.Values, j * Stride + x);
                    (value, byY) = (Simd.Fma(new(line[j]), basis, value), Simd.Fma(new(lineSlopes[j]), basis, byY));
                    byX = Simd.Fma(new(line[j]), Simd.Load(acrossSlopes.Values, j * Stride + x), byX);
                }

                // Moving the star by +x moves every Δx by -x.
                Simd.Store(flux * value, Model, y * Stride + x);
                Simd.Store(-flux * byX, ByX, y * Stride + x);
                Simd.Store(-flux * byY, ByY, y * Stride + x);
            }
        }
    }

    /// <summary>Sets the weights. Returns JᵀWJ, and JᵀWr for the residuals r.</summary>
    public (Matrix4 Information, Quad Gradient) Weigh(Quad parameters, NoiseModel noise)
    {
        Lanes ff = default, fx = default, fy = default, fs = default, xx = default, xy = default, xs = default, yy = default, ys = default, ss = default;
        Lanes rf = default, rx = default, ry = default, rs = default, sky = new(parameters[3]), limit = new(OutlierSigmas * OutlierSigmas);
        var variance = noise.For(Math.Exp(parameters[0]));
        for (var y = 0; y < Shape.Y; y++)
        {
            for (int x = 0, at = y * Stride; x < Stride; x += Simd.Width, at += Simd.Width)
            {
                Lanes stated = Simd.Load(Stated, at), f = Simd.Load(Model, at), r = Simd.Load(Data, at) - f - sky;
                var isUsed = Vector.GreaterThan(Rows.Covered[y] * Simd.Load(Columns.Covered, x) * stated, Lanes.Zero);
                var precision = Simd.Where(isUsed, Lanes.One / variance.At(stated, f));
                var closeness = limit / Vector.MaxNative(precision * r * r, limit);
                var w = precision * closeness * closeness;
                Simd.Store(precision, Precision, at);
                Simd.Store(w, Weights, at);
                Lanes dx = Simd.Load(ByX, at), dy = Simd.Load(ByY, at), wf = w * f, wx = w * dx, wy = w * dy;
                (ff, fx, fy, fs, ss) = (Simd.Fma(wf, f, ff), Simd.Fma(wf, dx, fx), Simd.Fma(wf, dy, fy), fs + wf, ss + w);
                (xx, xy, xs, yy, ys) = (Simd.Fma(wx, dx, xx), Simd.Fma(wx, dy, xy), xs + wx, Simd.Fma(wy, dy, yy), ys + wy);
                (rf, rx, ry, rs) = (Simd.Fma(wf, r, rf), Simd.Fma(wx, r, rx), Simd.Fma(wy, r, ry), Simd.Fma(w, r, rs));
            }
        }

        return (new(Sums(ff, fx, fy, fs), Sums(fx, xx, xy, xs), Sums(fy, xy, yy, ys), Sums(fs, xs, ys, ss)), Sums(rf, rx, ry, rs));
    }

    /// <summary>Writes a multiple of another spline, at the pixels as they were last evaluated.</summary>
    public void Render(Grid shape, double factor, Span<double> image)
    {
        for (var y = 0; y < Shape.Y; y++)
        {
            Simd.MixRows(line, Rows.Values.Row(y), shape, Rows.First[y]);
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                var (value, end) = (Lanes.Zero, x < Shape.X ? Columns.First[Math.Min(x + Simd.Width, Shape.X) - 1] + Taps : 0);
                for (var j = Columns.First[x]; j < end; j++)
                {
                    value = Simd.Fma(new(line[j]), Simd.Load(acrossValues.Values, j * Stride + x), value);
                }

                Simd.Store(factor * value, image, y * Stride + x);
            }
        }
    }

    /// <summary>Returns JᵀW times an image, and writes W times it, which may be in its place.</summary>
    public Quad Project(ReadOnlySpan<double> image, Span<double> weighted)
    {
        Lanes f = default, x = default, y = default, s = default;
        for (var at = 0; at < Length; at += Simd.Width)
        {
            var w = Simd.Load(Weights, at) * Simd.Load(image, at);
            (f, x, y, s) = (Simd.Fma(w, Simd.Load(Model, at), f), Simd.Fma(w, Simd.Load(ByX, at), x), Simd.Fma(w, Simd.Load(ByY, at), y), s + w);
            Simd.Store(w, weighted, at);
        }

        return Sums(f, x, y, s);
    }

    /// <summary>Takes all the model from the data but one part, a multiple of some spline. Returns JᵀW times that part.</summary>
    public Quad Isolate(Grid shape, double factor)
    {
        Render(shape, factor, part);
        Simd.AddScaled(Data.AsSpan(0, Length), 1, part.AsSpan(0, Length));
        Simd.AddScaled(Data.AsSpan(0, Length), -1, Model.AsSpan(0, Length));
        return Project(part, part);
    }

    /// <summary>A combination of the four derivatives, at some pixels.</summary>
    public Lanes Mix(Quad amounts, int at) =>
        amounts[0] * Simd.Load(Model, at) + amounts[1] * Simd.Load(ByX, at) + amounts[2] * Simd.Load(ByY, at) + new Lanes(amounts[3]);

    private static Quad Sums(Lanes a, Lanes b, Lanes c, Lanes d) => Vector256.Create(Vector.Sum(a), Vector.Sum(b), Vector.Sum(c), Vector.Sum(d));

    /// <summary>The B-splines that overlap each pixel along one axis.</summary>
    internal sealed class Samples(int pixels)
    {
        public int[] First { get; } = new int[pixels];

        public Grid Values { get; } = new(pixels, Taps);

        public Grid Slopes { get; } = new(pixels, Taps);

        /// <summary>1 for a pixel within the axis, and 0 for one beyond.</summary>
        public double[] Covered { get; } = new double[pixels];

        public void Place(KnotAxis axis, int count, double center)
        {
            for (var i = 0; i < count; i++)
            {
                (First[i], Covered[i]) = (axis.At(i - center, Values.Row(i), Slopes.Row(i)), axis.Covers(i - center) ? 1 : 0);
            }
        }
    }
}
