using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>The values in one view of some terms that the ePSF does not have yet.</summary>
internal delegate double[] NewFactors(View view);

/// <summary>
/// Tries new terms on the residuals of some stars. A trial component is a sum of the few smooth shapes that are
/// nearest a Gaussian, so each trial is a small linear problem.
/// </summary>
internal sealed class TermTrial
{
    // A term that this many views cannot show is too small to matter, so more would only cost time.
    private const int MostViews = 4000;

    // The prior σ of a trial shape's amplitude, for which 1 is a whole star.
    private const double ShapeWidth = 0.1;

    // Each frame gets this fraction of the mean frame's information. It keeps one with few stars from leading the
    // principal component by its noise.
    private const double SharedInformation = 0.2;

    // The steps of the power method. They are cheap, and the amplitudes are refitted later in any case.
    private const int PowerSteps = 40;

    private readonly ViewSet views;
    private readonly int shapeCount;
    private readonly int starCount;
    private readonly SampledView[] sample;

    /// <param name="views">The views.</param>
    /// <param name="residuals">Measures their residuals.</param>
    /// <param name="shapes">The shapes of which a trial component is made.</param>
    public TermTrial(ViewSet views, ResidualShapes residuals, Grid[] shapes)
    {
        this.views = views;
        var stars = ChooseStars(views);
        int[] chosen = [.. stars.SelectMany(star => star)];
        int[] starOf = [.. stars.SelectMany((star, number) => star.Select(_ => number))];
        var evidence = residuals.Measure(chosen, shapes);
        sample = [.. chosen.Select((index, i) => new SampledView(index, starOf[i], evidence[i]))];
        shapeCount = shapes.Length;
        starCount = stars.Length;
    }

    /// <summary>Whether some new terms help held-out stars.</summary>
    /// <param name="factorsWithout">Gives the terms' factors, found without the stars of some fold.</param>
    public bool Helps(Func<int, NewFactors> factorsWithout)
    {
        var gains = new double[starCount];
        for (var fold = 0; fold < HeldOut.Folds; fold++)
        {
            if (FitChanges(factorsWithout(fold), fold) is not { } changeIn)
            {
                return false;
            }

            foreach (var (i, view) in sample.Index().Where(view => view.Item.Fold == fold))
            {
                gains[view.Star] += view.Evidence.Gain(changeIn(i));
            }
        }

        return HeldOut.Helps(gains);
    }

    /// <summary>Takes from the residuals what some new terms explain, so that later trials do not find it.</summary>
    public void Accept(NewFactors factors)
    {
        if (FitChanges(factors, withoutFold: null) is { } changeIn)
        {
            foreach (var (i, view) in sample.Index())
            {
                view.Evidence.SubtractModel(changeIn(i));
            }
        }
    }

    /// <summary>
    /// An amplitude for each frame, with a mean of 0 and an RMS of 1: the first principal component of the frames'
    /// residual shapes. Shapes are compared by their effect on χ².
    /// </summary>
    public double[] LeadingAmplitudes(int frameCount, int? withoutFold = null)
    {
        Evidence[] byFrame = [.. Enumerable.Range(0, frameCount).Select(_ => new Evidence(shapeCount))];
        var total = new Evidence(shapeCount);
        foreach (var view in sample.Where(view => view.Fold != withoutFold))
        {
            byFrame[views[view.Index].Frame].Add(view.Evidence);
            total.Add(view.Evidence);
        }

        foreach (var frame in byFrame)
        {
            Simd.AddScaled(frame.Normal, SharedInformation / frameCount, total.Normal);
        }

        // The power method starts from each frame's own χ².
        var shapes = Array.ConvertAll(byFrame, frame => frame.Solve(ShapeWidth));
        var weightedShapes = Array.ConvertAll(shapes, total.NormalTimes);
        double[] amplitudes = [.. shapes.Zip(weightedShapes, (shape, weighted) => Simd.Dot(shape, weighted))];
        for (var step = 0; step < PowerSteps; step++)
        {
            var mode = new double[shapeCount];
            for (var frame = 0; frame < frameCount; frame++)
            {
                Simd.AddScaled(mode, amplitudes[frame], shapes[frame]);
            }

            amplitudes = Standardized(Array.ConvertAll(weightedShapes, weighted => Simd.Dot(weighted, mode)));
        }

        return amplitudes;
    }

    /// <summary>
    /// The views of some stars, taken evenly by flux. Views that fit badly count too, with their low weights: a whole
    /// frame may fit badly until its seeing is found.
    /// </summary>
    private static int[][] ChooseStars(ViewSet views)
    {
        int[][] stars =
        [
            .. views.Linkage.Stars
                .Select(star => Array.FindAll(star, i => views[i].IsMeasured))
                .Where(star => star.Length > 0)
                .OrderBy(star => star.Max(i => views[i].Flux)),
        ];
        var step = 1 + stars.Sum(star => star.Length) / MostViews;
        return [.. stars.Where((_, rank) => rank % step == 0)];
    }

    private static double[] Standardized(double[] values)
    {
        var mean = values.Average();
        var rms = Math.Sqrt(values.Average(value => (value - mean) * (value - mean)));
        return Array.ConvertAll(values, value => rms > 0 ? (value - mean) / rms : 0);
    }

    /// <summary>
    /// Fits a component for each new term. Returns a function that gives the resulting change of shape in each view of
    /// the sample, or null if the new factors add nothing to those that the views have.
    /// </summary>
    private Func<int, double[]>? FitChanges(NewFactors newFactors, int? withoutFold)
    {
        var current = Array.ConvertAll(sample, view => views[view.Index]);
        var factors = Array.ConvertAll(current, double[] (view) => [.. view.Factors, .. newFactors(view)]);
        if (OrthonormalFactors.Of(factors, Array.ConvertAll(current, view => view.Influence)) is not { } orthonormal)
        {
            return null;
        }

        // The factors are orthonormal, so each new one can be fitted on its own.
        List<(int Factor, double[] Shape)> components = [];
        for (var k = current[0].Factors.Length; k < orthonormal.Count; k++)
        {
            var sum = new Evidence(shapeCount);
            foreach (var (i, view) in sample.Index().Where(view => view.Item.Fold != withoutFold))
            {
                sum.Add(view.Evidence, orthonormal.Value(k, factors[i]));
            }

            components.Add((k, sum.Solve(ShapeWidth)));
        }

        return ChangeIn;

        double[] ChangeIn(int view)
        {
            var change = new double[shapeCount];
            foreach (var (factor, shape) in components)
            {
                Simd.AddScaled(change, orthonormal.Value(factor, factors[view]), shape);
            }

            return change;
        }
    }

    /// <param name="Index">The view's index among all the views.</param>
    /// <param name="Star">Its star's rank by flux in the sample.</param>
    /// <param name="Evidence">What its residuals say of the trial shapes.</param>
    private readonly record struct SampledView(int Index, int Star, Evidence Evidence)
    {
        public int Fold => HeldOut.FoldOf(Star);
    }
}
