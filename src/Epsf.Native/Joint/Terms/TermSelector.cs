using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>
/// Chooses the ePSF's next terms: those that were asked for, and those left open that help held-out stars. It serves
/// one search, since its trial holds the residuals as they were. The caller must add what it is given before it asks
/// for more.
/// </summary>
/// <param name="options">What was asked for.</param>
/// <param name="domain">The range of the stars.</param>
/// <param name="trial">The trial, which is made only if it is needed.</param>
internal sealed class TermSelector(VariationOptions options, Domain domain, Lazy<TermTrial> trial)
{
    // The most that is chosen automatically. Higher terms seldom matter, and each costs time in every fit.
    private const int MostFieldDegree = 3;
    private const int MostFluxDegree = 2;
    private const int MostFrameModes = 4;

    /// <summary>Each frame's amplitude of one more frame mode, or null if there should be no more.</summary>
    public double[]? NextFrameMode(int modeCount, int frameCount)
    {
        var most = options.FrameModes ?? Math.Min(MostFrameModes, frameCount - 1);
        if (modeCount >= most)
        {
            return null;
        }

        var isAskedFor = options.FrameModes is not null;
        if (!isAskedFor && !trial.Value.Helps(fold => OfFrames(trial.Value.LeadingAmplitudes(frameCount, fold))))
        {
            return null;
        }

        var amplitudes = trial.Value.LeadingAmplitudes(frameCount);
        trial.Value.Accept(OfFrames(amplitudes));
        return amplitudes;
    }

    /// <summary>The terms that raise the polynomial over the field from some degree, or null for no more.</summary>
    /// <param name="degree">The degree that the ePSF has.</param>
    /// <param name="mayTry">Whether terms that were not asked for may be tried.</param>
    /// <param name="measurable">Picks those of some such terms that the stars can measure.</param>
    public Term[]? NextFieldTerms(int degree, bool mayTry, Func<Term[], Term[]> measurable) =>
        options.FieldDegree is { } wanted
            ? AskedFor(Term.OfField(degree, wanted))
            : FirstThatHelp(degree, mayTry ? MostFieldDegree : 0, next => measurable(Term.OfField(degree, next)));

    /// <summary>The same for the polynomial in flux.</summary>
    public Term[]? NextFluxTerms(int degree, bool mayTry) =>
        options.FluxDegree is { } wanted
            ? AskedFor(Term.OfFlux(degree, wanted))
            : FirstThatHelp(degree, mayTry ? MostFluxDegree : 0, next => Term.OfFlux(degree, next));

    private static NewFactors OfFrames(double[] amplitudes) => view => [amplitudes[view.Frame]];

    private NewFactors OfTerms(Term[] terms) =>
        view => Array.ConvertAll(terms, term => domain.Value(term, view.Place, view.Flux));

    private Term[]? AskedFor(Term[] terms) => terms.Length > 0 ? Accepted(terms) : null;

    private Term[]? FirstThatHelp(int degree, int mostDegree, Func<int, Term[]> termsUpTo)
    {
        // A degree that does not help is tried again together with the next, since a change may be purely quadratic.
        for (var next = degree + 1; next <= mostDegree; next++)
        {
            var terms = termsUpTo(next);
            if (terms.Length > 0 && trial.Value.Helps(_ => OfTerms(terms)))
            {
                return Accepted(terms);
            }
        }

        return null;
    }

    private Term[] Accepted(Term[] terms)
    {
        if (trial.IsValueCreated)
        {
            trial.Value.Accept(OfTerms(terms));
        }

        return terms;
    }
}
