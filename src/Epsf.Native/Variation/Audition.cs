using Epsf.Joint;

namespace Epsf.Variation;

/// <summary>
/// Tries new terms on the residuals of some stars. A trial component is a sum of the smooth shapes
/// that are nearest a Gaussian, so each trial is a small linear problem.
/// </summary>
internal sealed class Audition
{
    private const int MostViews = 4000, PowerSteps = 40;

    // The prior σ of a trial shape's amplitude, for which 1 is a whole star.
    private const double Width = 0.1;

    private readonly int[] starOf;
    private readonly int stars;
    private readonly Evidence[] evidence;
    private readonly double[] weights;

    public Audition(View[] all, int[][] linked, ShapeProbe probe, Grid[] shapes)
    {
        View[][] sample = [.. linked.Select(star => star.Select(i => all[i]).Where(ShapeProbe.CanTell).ToArray()).Where(star => star.Length > 0).OrderBy(star => star.Max(view => view.Flux))];
        var step = 1 + sample.Sum(star => star.Length) / MostViews;
        sample = [.. sample.Where((_, i) => i % step == 0)];
        (Views, starOf, stars) = ([.. sample.SelectMany(star => star)], [.. sample.SelectMany((star, i) => star.Select(_ => i))], sample.Length);
        (evidence, weights) = (probe.Ask(Views, shapes), Array.ConvertAll(Views, Direction.WeightOf));
    }

    public View[] Views { get; }

    private int Size => evidence[0].Target.Length;

    /// <summary>Whether more factors help held-out stars. They may depend on which fold is held out.</summary>
    public bool Helps(Func<int, Func<View, double[]>> factorsWithout)
    {
        var gains = new double[stars];
        for (var fold = 0; fold < HeldOut.Folds; fold++)
        {
            if (Fit(factorsWithout(fold), fold) is not { } changes)
            {
                return false;
            }

            foreach (var i in Enumerable.Range(0, Views.Length).Where(i => FoldOf(i) == fold))
            {
                gains[starOf[i]] += evidence[i].Gain(changes(i));
            }
        }

        return HeldOut.Helps(gains);
    }

    /// <summary>Takes from the residuals what some new factors explain.</summary>
    public void Admit(Func<View, double[]> factors)
    {
        var changes = Fit(factors, fold: -1);
        for (var i = 0; i < Views.Length && changes is not null; i++)
        {
            evidence[i].Explain(changes(i));
        }
    }

    /// <summary>An amplitude for each frame: the first principal component of the frames' residual shapes, measured by their effect on χ².</summary>
    public double[] LeadingAmplitudes(int frames, int withoutFold = -1)
    {
        var (byFrame, total) = (Enumerable.Range(0, frames).Select(_ => new Evidence(Size)).ToArray(), new Evidence(Size));
        foreach (var i in Enumerable.Range(0, Views.Length).Where(i => FoldOf(i) != withoutFold))
        {
            byFrame[Views[i].Frame].Add(evidence[i]);
            total.Add(evidence[i]);
        }

        // A little of the mean information keeps a frame with few stars from leading by its noise.
        Array.ForEach(byFrame, frame => Simd.AddScaled(frame.Normal, 0.2 / frames, total.Normal));
        var shapes = Array.ConvertAll(byFrame, frame => frame.Solve(Width));
        var images = Array.ConvertAll(shapes, total.Times);
        double[] amplitudes = [.. shapes.Zip(images, (shape, image) => Simd.Dot(shape, image))];
        for (var step = 0; step < PowerSteps; step++)
        {
            var mode = new double[Size];
            for (var frame = 0; frame < frames; frame++)
            {
                Simd.AddScaled(mode, amplitudes[frame], shapes[frame]);
            }

            amplitudes = Array.ConvertAll(images, image => Simd.Dot(image, mode));
            var mean = amplitudes.Average();
            var rms = Math.Sqrt(amplitudes.Average(amplitude => (amplitude - mean) * (amplitude - mean)));
            amplitudes = Array.ConvertAll(amplitudes, amplitude => rms > 0 ? (amplitude - mean) / rms : 0);
        }

        return amplitudes;
    }

    private int FoldOf(int view) => starOf[view] % HeldOut.Folds;

    /// <summary>The change of shape in each view, or null if the factors add nothing to those that it has.</summary>
    private Func<int, double[]>? Fit(Func<View, double[]> extra, int fold)
    {
        double[][] factors = [.. Views.Select(view => (double[])[.. view.Factors, .. extra(view)])];
        if (Direction.Orthonormalize(factors, weights) is not var (_, mixes))
        {
            return null;
        }

        mixes = mixes[Views[0].Factors.Length..];
        var shapes = Array.ConvertAll(mixes, mix =>
        {
            var sum = new Evidence(Size);
            foreach (var i in Enumerable.Range(0, Views.Length).Where(i => FoldOf(i) != fold))
            {
                sum.Add(evidence[i], Amount(mix, i));
            }

            return sum.Solve(Width);
        });
        return view =>
        {
            var change = new double[Size];
            foreach (var (mix, shape) in mixes.Zip(shapes))
            {
                Simd.AddScaled(change, Amount(mix, view), shape);
            }

            return change;
        };

        double Amount(double[] mix, int view) => Simd.Dot(mix, factors[view].AsSpan(0, mix.Length));
    }
}
