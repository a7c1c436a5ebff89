using System.Runtime.CompilerServices;
using Epsf.Joint.Basis;

namespace Epsf.Joint.Views;

/// <summary>
/// Scratch space for one view's pixels, with the model, its derivatives and their weights at some parameters.
/// Call <see cref="Load"/>, and then <see cref="Linearize"/>. One instance serves one thread.
/// </summary>
/// <remarks>
/// The model is f Ψ(p − x) + sky. Its Jacobian J has a column for each of the view's parameters: <see cref="Model"/>,
/// <see cref="ByX"/>, <see cref="ByY"/> and 1. W is the diagonal matrix of <see cref="Weights"/>. Each image has rows
/// of <see cref="Stride"/>, with zero weight past the cutout.
/// </remarks>
internal sealed class ViewPixels
{
    private const int Taps = KnotAxis.Taps;

    // Each B-spline along x as a row, with its value or slope at every column of pixels.
    private readonly Grid splineValues;
    private readonly Grid splineSlopes;

    // The coefficients along x of the ePSF, and of its slope along y, at one row of pixels.
    private readonly double[] line;
    private readonly double[] lineSlopes;

    private readonly Grid combinedEpsf;
    private readonly double[] part;
    private Grid coefficients;

    // The same space on the axes of the ePSF's detail, once there is any.
    private ViewPixels? finePixels;

    public ViewPixels(SplineAxes axes)
    {
        Stride = Simd.Padded(axes.LargestCutout.X);
        Rows = new AxisSamples(axes.Y, axes.LargestCutout.Y);
        Columns = new AxisSamples(axes.X, Stride);
        splineValues = new Grid(axes.X.Count, Stride);
        splineSlopes = new Grid(axes.X.Count, Stride);
        line = new double[axes.X.Count];
        lineSlopes = new double[axes.X.Count];
        combinedEpsf = new Grid(axes.Shape);
        coefficients = combinedEpsf;

        var size = checked(axes.LargestCutout.Y * Stride);
        part = new double[size];
        Data = new double[size];
        StatedVariance = new double[size];
        Model = new double[size];
        ByX = new double[size];
        ByY = new double[size];
        Precision = new double[size];
        Weights = new double[size];
    }

    public int Stride { get; }

    /// <summary>The shape of the cutout that is loaded.</summary>
    public Shape Shape { get; private set; }

    /// <summary>The length of the part of each image that is in use.</summary>
    public int Length => Shape.Y * Stride;

    public AxisSamples Rows { get; }

    public AxisSamples Columns { get; }

    public double[] Data { get; }

    /// <summary>The caller's variance times the frame's factor, or 0 for a masked pixel.</summary>
    public double[] StatedVariance { get; }

    /// <summary>f Ψ, which is also the derivative by log flux.</summary>
    public double[] Model { get; }

    /// <summary>The derivative by the star's x.</summary>
    public double[] ByX { get; }

    /// <summary>The derivative by the star's y.</summary>
    public double[] ByY { get; }

    /// <summary>1 / variance, by the noise model.</summary>
    public double[] Precision { get; }

    /// <summary>The same, lowered for outliers.</summary>
    public double[] Weights { get; }

    /// <summary>Takes up a view's data, and the ePSF as it is in that view.</summary>
    /// <remarks>
    /// Any detail is subtracted from the data, as it lies by the view's last fit. The model is then the components'.
    /// </remarks>
    public void Load(View view, EpsfComponents epsf)
    {
        Shape = view.Cutout.Shape;
        coefficients = epsf.Combine(view.Factors, combinedEpsf);
        var reader = view.Cutout.Read();
        for (var y = 0; y < Shape.Y; y++)
        {
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                var (pixel, weight) = reader.At(y, x, Simd.Within(x, 0, Shape.X));
                var variance = new Lanes(view.NoiseFactor) / (weight * weight);
                Simd.Store(pixel, Data, y * Stride + x);
                Simd.Store(Simd.Where(Simd.IsFinite(variance), variance), StatedVariance, y * Stride + x);
            }
        }

        if (epsf.Detail is { } detail)
        {
            SubtractDetail(detail, view.Fit.Parameters);
        }
    }

    /// <summary>Sets the model, its derivatives and the weights. Returns JᵀWJ, and JᵀWr for the residuals r.</summary>
    public (Matrix4 Information, ViewParameters Gradient) Linearize(ViewParameters parameters, NoiseModel noise)
    {
        PlaceSplines(parameters.Center);
        Evaluate(parameters.Flux);
        return Weigh(parameters.Sky, noise.For(parameters.Flux), noise.OutlierLimit);
    }

    /// <summary>Writes a multiple of another spline, for a star at the same centre.</summary>
    public void Render(Grid spline, double factor, Span<double> image)
    {
        for (var y = 0; y < Shape.Y; y++)
        {
            Simd.MixRows(line, Rows.Values.Row(y), spline, Rows.First[y]);
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                var value = Lanes.Zero;
                var end = EndOfSplines(x);
                for (var i = Columns.First[x]; i < end; i++)
                {
                    value = Simd.Fma(new Lanes(line[i]), Simd.Load(splineValues.Values, i * Stride + x), value);
                }

                Simd.Store(factor * value, image, y * Stride + x);
            }
        }
    }

    /// <summary>Returns JᵀW times an image. It also writes W times the image, which may be in its place.</summary>
    public ViewParameters Project(ReadOnlySpan<double> image, Span<double> weightedImage)
    {
        Lanes withFlux = default, withX = default, withY = default, withSky = default;
        for (var at = 0; at < Length; at += Simd.Width)
        {
            var weighted = Simd.Load(Weights, at) * Simd.Load(image, at);
            withFlux = Simd.Fma(weighted, Simd.Load(Model, at), withFlux);
            withX = Simd.Fma(weighted, Simd.Load(ByX, at), withX);
            withY = Simd.Fma(weighted, Simd.Load(ByY, at), withY);
            withSky += weighted;
            Simd.Store(weighted, weightedImage, at);
        }

        return new ViewParameters(Sums(withFlux, withX, withY, withSky));
    }

    /// <summary>
    /// Subtracts all of the model from the data, except for one part that is a multiple of some spline. Returns JᵀW
    /// times that part.
    /// </summary>
    public ViewParameters SubtractAllBut(Grid spline, double factor)
    {
        Render(spline, factor, part);
        Simd.AddScaled(Data.AsSpan(0, Length), 1, part.AsSpan(0, Length));
        Simd.AddScaled(Data.AsSpan(0, Length), -1, Model.AsSpan(0, Length));
        return Project(part, part);
    }

    /// <summary>
    /// How far a fit with covariance C follows each of a vector of pixels: w j C jᵀ, where j is the pixel's row of J.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lanes Leverage(in Matrix4 covariance, int at)
    {
        var byFlux = Simd.Load(Model, at);
        var byX = Simd.Load(ByX, at);
        var byY = Simd.Load(ByY, at);
        var modelVariance = Times(covariance.R0, byFlux, byX, byY) * byFlux
            + Times(covariance.R1, byFlux, byX, byY) * byX
            + Times(covariance.R2, byFlux, byX, byY) * byY
            + Times(covariance.R3, byFlux, byX, byY);
        return Simd.Load(Weights, at) * modelVariance;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static Lanes Times(Quad row, Lanes byFlux, Lanes byX, Lanes byY) =>
            row[0] * byFlux + row[1] * byX + row[2] * byY + new Lanes(row[3]);
    }

    private static Quad Sums(Lanes flux, Lanes x, Lanes y, Lanes sky) =>
        Vector256.Create(Vector.Sum(flux), Vector.Sum(x), Vector.Sum(y), Vector.Sum(sky));

    /// <summary>One past the last B-spline that overlaps the vector of pixels that starts at some column.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int EndOfSplines(int x) => x < Shape.X ? Columns.First[Math.Min(x + Simd.Width, Shape.X) - 1] + Taps : 0;

    private void SubtractDetail(EpsfDetail detail, ViewParameters parameters)
    {
        finePixels ??= new ViewPixels(detail.Axes);
        finePixels.Shape = Shape;
        finePixels.PlaceSplines(parameters.Center);
        finePixels.Render(detail.Coefficients, parameters.Flux, part);
        Simd.AddScaled(Data.AsSpan(0, Length), -1, part.AsSpan(0, Length));
    }

    private void PlaceSplines(Point center)
    {
        Rows.Place(Shape.Y, center.Y);
        Columns.Place(Shape.X, center.X);
        splineValues.Values.Clear();
        splineSlopes.Values.Clear();
        for (var x = 0; x < Shape.X; x++)
        {
            for (var tap = 0; tap < Taps; tap++)
            {
                splineValues[Columns.First[x] + tap, x] = Columns.Values[x, tap];
                splineSlopes[Columns.First[x] + tap, x] = Columns.Slopes[x, tap];
            }
        }
    }

    private void Evaluate(double flux)
    {
        for (var y = 0; y < Shape.Y; y++)
        {
            Simd.MixRows(line, Rows.Values.Row(y), coefficients, Rows.First[y]);
            Simd.MixRows(lineSlopes, Rows.Slopes.Row(y), coefficients, Rows.First[y]);
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                Lanes value = default, slopeX = default, slopeY = default;
                var end = EndOfSplines(x);
                for (var i = Columns.First[x]; i < end; i++)
                {
                    var spline = Simd.Load(splineValues.Values, i * Stride + x);
                    value = Simd.Fma(new Lanes(line[i]), spline, value);
                    slopeY = Simd.Fma(new Lanes(lineSlopes[i]), spline, slopeY);
                    slopeX = Simd.Fma(new Lanes(line[i]), Simd.Load(splineSlopes.Values, i * Stride + x), slopeX);
                }

                // Moving the star by +x moves every Δx by -x.
                Simd.Store(flux * value, Model, y * Stride + x);
                Simd.Store(-flux * slopeX, ByX, y * Stride + x);
                Simd.Store(-flux * slopeY, ByY, y * Stride + x);
            }
        }
    }

    private (Matrix4 Information, ViewParameters Gradient) Weigh(
        double sky, PixelVariance variance, double outlierLimit)
    {
        // Each sum is named for its two factors: f, x, y and s are the columns of J, and r is the residual.
        // They are separate locals so that they stay in registers.
        Lanes ff = default, fx = default, fy = default, fs = default;
        Lanes xx = default, xy = default, xs = default;
        Lanes yy = default, ys = default, ss = default;
        Lanes rf = default, rx = default, ry = default, rs = default;
        var skies = new Lanes(sky);
        var limit = new Lanes(outlierLimit);
        for (var y = 0; y < Shape.Y; y++)
        {
            for (var x = 0; x < Stride; x += Simd.Width)
            {
                var at = y * Stride + x;
                var stated = Simd.Load(StatedVariance, at);
                var model = Simd.Load(Model, at);
                var residual = Simd.Load(Data, at) - model - skies;
                var isUsed = Vector.GreaterThan(Rows.Covered[y] * Simd.Load(Columns.Covered, x) * stated, Lanes.Zero);
                var precision = Simd.Where(isUsed, Lanes.One / variance.At(stated, model));
                var closeness = limit / Vector.MaxNative(precision * residual * residual, limit);
                var weight = precision * closeness * closeness;
                Simd.Store(precision, Precision, at);
                Simd.Store(weight, Weights, at);

                var byX = Simd.Load(ByX, at);
                var byY = Simd.Load(ByY, at);
                var weightedModel = weight * model;
                ff = Simd.Fma(weightedModel, model, ff);
                fx = Simd.Fma(weightedModel, byX, fx);
                fy = Simd.Fma(weightedModel, byY, fy);
                fs += weightedModel;
                rf = Simd.Fma(weightedModel, residual, rf);

                var weightedByX = weight * byX;
                xx = Simd.Fma(weightedByX, byX, xx);
                xy = Simd.Fma(weightedByX, byY, xy);
                xs += weightedByX;
                rx = Simd.Fma(weightedByX, residual, rx);

                var weightedByY = weight * byY;
                yy = Simd.Fma(weightedByY, byY, yy);
                ys += weightedByY;
                ry = Simd.Fma(weightedByY, residual, ry);

                ss += weight;
                rs = Simd.Fma(weight, residual, rs);
            }
        }

        var information = new Matrix4(
            Sums(ff, fx, fy, fs),
            Sums(fx, xx, xy, xs),
            Sums(fy, xy, yy, ys),
            Sums(fs, xs, ys, ss));
        return (information, new ViewParameters(Sums(rf, rx, ry, rs)));
    }
}
