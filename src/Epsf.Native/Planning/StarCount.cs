using Epsf.Interpolation;
using MathNet.Numerics;

namespace Epsf.Planning;

/// <summary>How many stars at random pixel phases it takes to put some in every gridsection.</summary>
public static class StarCount
{
    /// <summary>The number of samples that determine a quadratic surface.</summary>
    public const int PerSection = 6;

    // The time that an answer takes grows with the samples in a gridsection.
    private const int MaxPerSection = 10_000;

    // This keeps the search well within the range of an int.
    private const int MaxStars = 100_000_000;

    // Nearer to 0 or 1, round-off in the probability would decide the answer.
    private const double LeastProbability = 1e-6;

    // A Poisson distribution is negligible beyond this many σ from its mean.
    private const int PoissonSigmas = 10;

    // One with a small mean has a longer tail than its σ suggests, so this many more terms are kept.
    private const int PoissonExtraTerms = 30;

    // The points on the unit circle, in σ of the total count. Totals that far from the mean are negligible.
    private const int PeriodSigmas = 40;

    // A small total has a longer tail too, so it gets this many more points.
    private const int PeriodExtraPoints = 64;

    /// <summary>The least number of stars that gives every gridsection enough samples, with some probability.</summary>
    public static int Needed(Shape oversampling, int perSection = PerSection, double probability = 0.95)
    {
        Check(oversampling, perSection, probability);
        var sections = oversampling.Area;

        // Raise the count by half until it is enough, and then bisect the last step.
        var enough = sections * perSection;
        var tooFew = enough - 1;
        while (Probability(enough, sections, perSection) < probability)
        {
            tooFew = enough;
            enough += enough / 2 + 1;
        }

        while (enough - tooFew > 1)
        {
            var middle = tooFew + (enough - tooFew) / 2;
            if (Probability(middle, sections, perSection) < probability)
            {
                tooFew = middle;
            }
            else
            {
                enough = middle;
            }
        }

        return enough;
    }

    /// <summary>The multinomial probability that every section has some least number of the stars.</summary>
    /// <remarks>
    /// The counts of N stars in K sections are like K independent Poisson counts of mean N / K, given that they add
    /// up to N. So the probability is P(the sum is N, and no count is too small) / P(the sum is N).
    /// </remarks>
    internal static double Probability(int stars, int sections, int least)
    {
        if (stars < (long)sections * least)
        {
            return 0;
        }

        var mean = (double)stars / sections;
        var halfRange = (int)(PoissonSigmas * Math.Sqrt(mean)) + PoissonExtraTerms;
        var first = Math.Max((int)mean - halfRange, 0);
        var poisson = PoissonProbabilities(mean, first, end: (int)mean + halfRange);

        var firstAllowed = Math.Max(least, first);
        var withEnough = ProbabilityOfSum(stars, sections, poisson.AsSpan(firstAllowed - first), firstAllowed);
        return withEnough / ProbabilityOfSum(stars, sections, poisson, first);
    }

    private static void Check(Shape oversampling, int perSection, double probability)
    {
        EpsfModel.CheckOversampling(oversampling);
        if (!(probability is >= LeastProbability and <= 1 - LeastProbability))
        {
            throw BadInput.Error(
                $"The probability must be a fraction, at least {LeastProbability} from both 0 and 1, "
                + $"not {probability}.");
        }

        if (perSection is < 1 or > MaxPerSection || (long)oversampling.Area * perSection > MaxStars)
        {
            throw BadInput.Error(
                $"A gridsection may ask for 1 to {MaxPerSection} samples, and all of them for {MaxStars}, "
                + $"not {perSection} each.");
        }
    }

    /// <summary>The probabilities of the counts from first to end - 1, scaled so that they add up to 1.</summary>
    private static double[] PoissonProbabilities(double mean, int first, int end)
    {
        var probabilities = new double[end - first];
        for (var n = first; n < end; n++)
        {
            probabilities[n - first] = Math.Exp(n * Math.Log(mean) - mean - SpecialFunctions.FactorialLn(n));
        }

        Simd.Scale(probabilities, 1 / probabilities.Sum());
        return probabilities;
    }

    /// <summary>
    /// The probability that K independent counts add up to N, times a factor that depends only on N.
    /// </summary>
    /// <remarks>
    /// It is the coefficient of z^N in G(z)^K, where G(z) = Σ pₙ zⁿ. Summing G(z)^K / z^N over M equally spaced points
    /// of the unit circle gives M times that coefficient. It also picks up those of z^(N ± M), which are negligible.
    /// </remarks>
    /// <param name="stars">The total, N.</param>
    /// <param name="sections">The number of counts, K.</param>
    /// <param name="probabilities">The probabilities pₙ of one count, from n = <paramref name="first"/> on.</param>
    /// <param name="first">The least count that is allowed.</param>
    private static double ProbabilityOfSum(int stars, int sections, ReadOnlySpan<double> probabilities, int first)
    {
        var points = (int)(PeriodSigmas * Math.Sqrt(stars)) + PeriodExtraPoints;
        var sum = 0.0;
        for (var point = 0; 2 * point <= points; point++)
        {
            var angle = Math.Tau * point / points;
            var z = Complex.FromPolarCoordinates(1, angle);

            // Horner's rule gives G(z) / z^first.
            var series = Complex.Zero;
            for (var n = probabilities.Length - 1; n >= 0; n--)
            {
                series = series * z + probabilities[n];
            }

            var phase = sections * series.Phase + ((double)sections * first - stars) * angle;
            var realPart = Math.Pow(series.Magnitude, sections) * Math.Cos(phase);

            // The lower half of the circle mirrors the upper, so a point off the real axis counts twice.
            var isOnRealAxis = point == 0 || 2 * point == points;
            sum += isOnRealAxis ? realPart : 2 * realPart;
        }

        return sum;
    }
}
