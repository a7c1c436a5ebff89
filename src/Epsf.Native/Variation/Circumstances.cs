using Epsf.Joint;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Variation;

/// <summary>Which terms the ePSF has, and their values in each view: its place, its flux and its frame's amplitudes.</summary>
internal sealed class Circumstances
{
    // The most that is chosen automatically.
    private const int FieldDegree = 3, FluxDegree = 2, FrameModes = 4;

    // Over fewer pixels than this, a polynomial of position would follow pixel phase.
    private const double LeastHalfField = 8;

    private readonly View[] views;
    private readonly Mixture epsf;
    private readonly VariationOptions options;

    public Circumstances(View[] views, Mixture epsf, VariationOptions options)
    {
        (this.views, this.epsf, this.options) = (views, epsf, options);
        Amplitudes = [.. Enumerable.Repeat<double[]>([], views.Max(view => view.Frame) + 1)];
        View[] used = [.. views.Where(view => view.IsUsed)];
        Point least = new(used.Min(view => view.Place.X), used.Min(view => view.Place.Y)), most = new(used.Max(view => view.Place.X), used.Max(view => view.Place.Y));
        var flux = Sorting.PartitionToMedian(Array.ConvertAll(used, view => view.Flux));
        Domain = new(0.5 * (least + most), 0.5 * (most - least), flux, used.Max(view => Math.Abs(view.Flux - flux)));
        if ((options.FieldDegree > 0 || options.DistortionDegree > 0) && !SpansField)
        {
            throw BadInput.Error("The stars do not spread over the detector, so no change across it can be found. Give each cutout its origin.");
        }

        var frames = used.DistinctBy(view => view.Frame).Count();
        if (options.FrameModes >= frames)
        {
            throw BadInput.Error($"{options.FrameModes} frame modes need {options.FrameModes + 1} frames, but the stars are from {frames}. Frames are told apart by their WCS objects.");
        }
    }

    public Domain Domain { get; }

    /// <summary>Those of each frame.</summary>
    public double[][] Amplitudes { get; }

    public bool SpansField => Math.Min(Domain.Half.X, Domain.Half.Y) > LeastHalfField;

    private int Modes => Amplitudes[0].Length;

    /// <summary>Adds the terms that were asked for, and those left open that help held-out stars.</summary>
    public void Grow(Lazy<Audition> audition)
    {
        var before = epsf.Terms.Count;
        while (Modes < (options.FrameModes ?? Math.Min(FrameModes, Amplitudes.Length - 1))
            && (options.FrameModes is not null || audition.Value.Helps(fold => OfFrames(audition.Value.LeadingAmplitudes(Amplitudes.Length, fold)))))
        {
            var amplitudes = audition.Value.LeadingAmplitudes(Amplitudes.Length);
            audition.Value.Admit(OfFrames(amplitudes));
            for (var frame = 0; frame < Amplitudes.Length; frame++)
            {
                Amplitudes[frame] = [.. Amplitudes[frame], amplitudes[frame]];
            }

            Add([new(Mode: Modes)]);
        }

        Raise(epsf.Terms.Max(term => term.X + term.Y), options.FieldDegree, SpansField ? FieldDegree : 0, Term.OfField, audition);

        // Bright and faint stars weigh their pixels differently, so any variation that is not yet fitted looks like one with flux.
        Raise(epsf.Terms.Max(term => term.Flux), options.FluxDegree, epsf.Terms.Count == before ? FluxDegree : 0, Term.OfFlux, audition);

        static Func<View, double[]> OfFrames(double[] amplitudes) => view => [amplitudes[view.Frame]];
    }

    /// <summary>Refits each frame's amplitudes to its views, and renews the views' factors.</summary>
    public void Update(ShapeProbe probe)
    {
        if (Modes > 0)
        {
            Grid[] modes = [.. epsf.Components.Where((_, i) => epsf.Terms[i].Mode > 0)];
            View[] telling = [.. views.Where(ShapeProbe.CanTell)];
            var byFrame = Array.ConvertAll(Amplitudes, _ => new Evidence(modes.Length));
            foreach (var (view, evidence) in telling.Zip(probe.Ask(telling, modes)))
            {
                evidence.Explain(Amplitudes[view.Frame], -1);
                byFrame[view.Frame].Add(evidence);
            }

            Standardize(Array.ConvertAll(byFrame, frame => frame.Solve(1)), modes);
        }

        Tabulate();
    }

    private void Raise(int degree, int? asked, int most, Func<int, int, Term[]> termsOf, Lazy<Audition> audition)
    {
        for (var next = asked ?? degree + 1; next > degree && next <= (asked ?? most); next++)
        {
            var terms = termsOf(degree, next);
            if (asked is not null || audition.Value.Helps(_ => Factors))
            {
                (audition.IsValueCreated ? audition.Value : null)?.Admit(Factors);
                Add(terms);
                degree = next;
            }

            double[] Factors(View view) => Array.ConvertAll(terms, term => Domain.Value(term, view.Place, view.Flux));
        }
    }

    private void Add(Term[] terms)
    {
        Array.ForEach(terms, epsf.Add);
        Tabulate();
    }

    private void Tabulate()
    {
        foreach (var view in epsf.Varies ? views : [])
        {
            view.Factors = [.. epsf.Terms.Select(term => Domain.Value(term, view.Place, view.Flux, Amplitudes[view.Frame]))];
        }
    }

    /// <summary>Makes the amplitudes uncorrelated over the frames, with mean 0 and RMS 1, and changes the modes to match. If a mode has died, they stay as they were.</summary>
    private void Standardize(double[][] amplitudes, Grid[] modes)
    {
        double[][] factors = [.. amplitudes.Select(frame => (double[])[1, .. frame])];
        if (Direction.Orthonormalize(factors, [.. factors.Select(_ => 1.0)]) is not var (loadings, mixes))
        {
            return;
        }

        Grid[] shapes = [epsf.Typical, .. modes];
        for (var k = 0; k < shapes.Length; k++)
        {
            Simd.Scale(shapes[k].Values, loadings[k][k]);
            for (var i = k + 1; i < shapes.Length; i++)
            {
                Simd.AddScaled(shapes[k].Values, loadings[i][k], shapes[i].Values);
            }
        }

        for (var frame = 0; frame < factors.Length; frame++)
        {
            Amplitudes[frame] = [.. mixes.Skip(1).Select(mix => Simd.Dot(mix, factors[frame].AsSpan(0, mix.Length)))];
        }

        Rank(modes);
    }

    /// <summary>Turns the modes to their principal axes, the largest first, with each one's middle rising with its amplitude.</summary>
    private void Rank(Grid[] modes)
    {
        var gram = Matrix<double>.Build.Dense(modes.Length, modes.Length, (i, j) => Simd.Dot(modes[i].Values, modes[j].Values));
        if (!double.IsFinite(gram.Trace()))
        {
            return;
        }

        double[][] axes = [.. gram.Evd(Symmetricity.Symmetric).EigenVectors.ToColumnArrays().Reverse()];
        var before = Array.ConvertAll(modes, mode => mode.Clone());
        foreach (var (mode, axis) in modes.Zip(axes))
        {
            Simd.Scale(axis, axis.Zip(before, (share, old) => share * old[old.Rows / 2, old.Columns / 2]).Sum() < 0 ? -1 : 1);
            mode.Values.Clear();
            foreach (var (share, old) in axis.Zip(before))
            {
                Simd.AddScaled(mode.Values, share, old.Values);
            }
        }

        for (var frame = 0; frame < Amplitudes.Length; frame++)
        {
            Amplitudes[frame] = Array.ConvertAll(axes, axis => Simd.Dot(axis, Amplitudes[frame]));
        }
    }
}
