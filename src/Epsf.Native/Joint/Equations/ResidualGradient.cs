using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>A grid over the B-splines for each direction of the ePSF, and a number for each of the offsets.</summary>
internal sealed record ShapesAndOffsets(Grid[] Shapes, double[] Offsets)
{
    public static ShapesAndOffsets Zero(int directions, Shape shape, int offsets) =>
        new([.. Enumerable.Range(0, directions).Select(_ => new Grid(shape))], new double[offsets]);

    public void Add(ShapesAndOffsets other)
    {
        Simd.AddScaled(Offsets, 1, other.Offsets);
        foreach (var (sum, shape) in Shapes.Zip(other.Shapes))
        {
            Simd.AddScaled(sum.Values, 1, shape.Values);
        }
    }
}

/// <summary>
/// Finds g − H z, or only −H z, for all the directions of the ePSF at once, without forming H. The letters are those of
/// <see cref="StarEliminator"/>. One instance serves one thread.
/// </summary>
/// <remarks>
/// Take a star's residuals e = y − A z, and subtract the best fit to them of its u and its views' δ. What is left,
/// times AᵀW, is the star's part of g − H z. That costs about as much as fitting its views once.
/// </remarks>
internal sealed class ResidualGradient(SplineAxes axes)
{
    private readonly List<LoadedView> loaded = [];
    private readonly Grid overSplines = new(axes.Shape);
    private readonly double[] line = new double[axes.X.Count];

    /// <summary>What is the same for every star of one sum.</summary>
    /// <param name="Views">The views.</param>
    /// <param name="Epsf">The ePSF about which they are linearised.</param>
    /// <param name="Directions">Its directions.</param>
    /// <param name="Change">What z adds to each direction's shape, and the offsets in z.</param>
    /// <param name="HasData">Whether y is the views' residuals from that ePSF. Otherwise it is zero.</param>
    public sealed record Problem(
        ViewSet Views, EpsfComponents Epsf, Direction[] Directions, ShapesAndOffsets Change, bool HasData);

    /// <summary>Adds the part of one star, given by the indices of its views.</summary>
    public void AddStar(int[] star, Problem problem, ShapesAndOffsets sums)
    {
        var starInformation = ViewDeviation.StarPrior;
        var starTarget = default(ViewParameters);
        var count = 0;
        foreach (var index in star.Where(i => problem.Views[i].IsUsed))
        {
            if (count == loaded.Count)
            {
                loaded.Add(new LoadedView(axes));
            }

            var view = loaded[count++];
            Load(view, index, problem);
            var toStar = view.Link.FromStar.Transposed * view.Deviation.Remainder;
            starInformation += toStar * view.Information * view.Link.FromStar;
            starTarget += toStar * view.Target;
        }

        var factor = starInformation.InverseFactor();
        var ofStar = factor.Transposed * (factor * starTarget);
        foreach (var view in loaded.Take(count))
        {
            var predicted = view.Link.FromStar * ofStar;
            var pull = view.Deviation.Factor * (view.Target - view.Information * predicted);
            AddRemainder(view, predicted + view.Deviation.Factor.Transposed * pull, sums);
        }
    }

    /// <summary>Adds J times some amounts of the four parameters to an image.</summary>
    private static void AddJacobian(ViewPixels pixels, ViewParameters amounts, Span<double> image)
    {
        for (var at = 0; at < pixels.Length; at += Simd.Width)
        {
            var sum = Simd.Load(image, at) + new Lanes(amounts.Sky);
            sum = Simd.Fma(new Lanes(amounts.LogFlux), Simd.Load(pixels.Model, at), sum);
            sum = Simd.Fma(new Lanes(amounts.X), Simd.Load(pixels.ByX, at), sum);
            Simd.Store(Simd.Fma(new Lanes(amounts.Y), Simd.Load(pixels.ByY, at), sum), image, at);
        }
    }

    private static ViewParameters OffsetsIn(ViewLink link, double[] offsets)
    {
        double Of(int parameter) => link.OffsetOf(parameter) is { } offset ? offsets[offset] : 0;
        return new ViewParameters(Vector256.Create(Of(0), Of(1), Of(2), Of(3)));
    }

    /// <summary>Linearises a view, and finds its residuals e.</summary>
    private void Load(LoadedView into, int index, Problem problem)
    {
        var view = problem.Views[index];
        var tie = view.Tie;
        var pixels = into.Pixels;
        pixels.Load(view, problem.Epsf);
        into.Link = problem.Views.Linkage.LinkOf(index);
        into.Weight = view.Weight;
        into.Information = view.Weight * pixels.Linearize(tie.Best, problem.Views.Noise).Information;
        into.Deviation = ViewDeviation.Of(tie.Width, into.Information);
        into.Fluxes = Array.ConvertAll(problem.Directions, direction => tie.Best.Flux * direction.FactorIn(view));

        overSplines.Values.Clear();
        foreach (var (flux, shape) in into.Fluxes.Zip(problem.Change.Shapes))
        {
            Simd.AddScaled(overSplines.Values, flux, shape.Values);
        }

        var residuals = into.Residuals.AsSpan(0, pixels.Length);
        pixels.Render(overSplines, factor: -1, residuals);
        var shift = -1 * OffsetsIn(into.Link, problem.Change.Offsets);
        if (problem.HasData)
        {
            Simd.AddScaled(residuals, 1, pixels.Data);
            Simd.AddScaled(residuals, -1, pixels.Model);
            shift += tie.Shift;
        }

        AddJacobian(pixels, shift, residuals);
        into.Target = view.Weight * pixels.Project(residuals, into.Scratch);
    }

    /// <summary>Takes a fit of its four parameters from a view's residuals, and adds AᵀW times the rest.</summary>
    private void AddRemainder(LoadedView view, ViewParameters fitted, ShapesAndOffsets sums)
    {
        var withParameters = view.Target - view.Information * fitted;
        for (var i = 0; i < ViewParameters.Count; i++)
        {
            if (view.Link.OffsetOf(i) is { } offset)
            {
                sums.Offsets[offset] += withParameters[i];
            }
        }

        var residuals = view.Residuals.AsSpan(0, view.Pixels.Length);
        AddJacobian(view.Pixels, -1 * fitted, residuals);
        Simd.Multiply(residuals, view.Pixels.Weights);
        SumOverSplines(view.Pixels, residuals);
        foreach (var (flux, sum) in view.Fluxes.Zip(sums.Shapes))
        {
            Simd.AddScaled(sum.Values, view.Weight * flux, overSplines.Values);
        }
    }

    /// <summary>Finds Bᵀ times an image: first along each row of pixels, and then down the columns.</summary>
    private void SumOverSplines(ViewPixels pixels, ReadOnlySpan<double> image)
    {
        overSplines.Values.Clear();
        for (var y = 0; y < pixels.Shape.Y; y++)
        {
            Array.Clear(line);
            for (var x = 0; x < pixels.Shape.X; x++)
            {
                var splines = pixels.Columns.Values.Row(x);
                var sums = line.AsSpan(pixels.Columns.First[x], splines.Length);
                var value = image[y * pixels.Stride + x];
                for (var tap = 0; tap < splines.Length; tap++)
                {
                    sums[tap] += splines[tap] * value;
                }
            }

            Simd.AddOuter(overSplines, pixels.Rows.First[y], pixels.Rows.Values.Row(y), line);
        }
    }

    /// <summary>One view of the current star. It is kept until the star has been fitted to all its views.</summary>
    private sealed class LoadedView
    {
        public LoadedView(SplineAxes axes)
        {
            Pixels = new ViewPixels(axes);
            Residuals = new double[Pixels.Data.Length];
            Scratch = new double[Pixels.Data.Length];
        }

        public ViewPixels Pixels { get; }

        /// <summary>e.</summary>
        public double[] Residuals { get; }

        public double[] Scratch { get; }

        public ViewLink Link { get; set; } = ViewLink.None;

        public double Weight { get; set; }

        /// <summary>The view's flux times its factor in each direction.</summary>
        public double[] Fluxes { get; set; } = [];

        /// <summary>V.</summary>
        public Matrix4 Information { get; set; }

        /// <summary>JᵀWe.</summary>
        public ViewParameters Target { get; set; }

        public ViewDeviation Deviation { get; set; }
    }
}
