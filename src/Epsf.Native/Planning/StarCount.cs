using Epsf.Interpolation;
using MathNet.Numerics;

namespace Epsf.Planning;

/// <summary>How many stars at random pixel phases it takes to put some in every gridsection.</summary>
public static class StarCount
{
    /// <summary>The samples that decide a quadratic surface.</summary>
    public const int PerSection = 6;

    private const int MaxPerSection = 10_000, MaxStars = 100_000_000;
    private const double LeastProbability = 1e-6;

    /// <summary>The least number of stars with which, at some probability, every gridsection has enough samples.</summary>
    public static int Needed(Shape oversampling, int perSection = PerSection, double probability = 0.95)
    {
        EpsfModel.CheckOversampling(oversampling);
        if (!(probability is >= LeastProbability and <= 1 - LeastProbability))
        {
            throw BadInput.Error($"The probability must be a fraction, at least {LeastProbability} from both 0 and 1, not {probability}.");
        }

        var sections = oversampling.Area;
        if (perSection is < 1 or > MaxPerSection || (long)sections * perSection > MaxStars)
        {
            throw BadInput.Error($"A gridsection may ask for 1 to {MaxPerSection} samples, and all of them for {MaxStars}, not {perSection} each.");
        }

        int tooFew = sections * perSection - 1, enough = tooFew + 1;
        while (Probability(enough, sections, perSection) < probability)
        {
            (tooFew, enough) = (enough, enough + enough / 2 + 1);
        }

        while (enough - tooFew > 1)
        {
            var middle = tooFew + (enough - tooFew) / 2;
            (tooFew, enough) = Probability(middle, sections, perSection) < probability ? (middle, enough) : (tooFew, middle);
        }

        return enough;
    }

    /// <summary>The multinomial probability that every section has some least number of the stars.</summary>
    /// <remarks>
    /// Multinomial counts are independent Poisson counts, given their sum. So this is the coefficient
    /// of z^N in G(z)^K, where G is the Poisson generating function without its first terms, over the
    /// same coefficient with them. A sum round the unit circle picks out a coefficient, exactly but for
    /// those a whole number of periods away, and the period here is 40 standard deviations.
    /// </remarks>
    internal static double Probability(int stars, int sections, int least)
    {
        if (stars < (long)sections * least)
        {
            return 0;
        }

        var mean = (double)stars / sections;
        int reach = (int)(10 * Math.Sqrt(mean)) + 30, first = Math.Max((int)mean - reach, 0), period = (int)(40 * Math.Sqrt(stars)) + 64;
        double[] poisson = [.. Enumerable.Range(first, (int)mean + reach - first).Select(n => Math.Exp(n * Math.Log(mean) - mean - SpecialFunctions.FactorialLn(n)))];
        Simd.Scale(poisson, 1 / poisson.Sum());
        return Coefficient(Math.Max(least, first)) / Coefficient(first);

        double Coefficient(int from)
        {
            var sum = 0.0;
            for (var step = 0; 2 * step <= period; step++)
            {
                var angle = Math.Tau * step / period;
                Complex z = Complex.FromPolarCoordinates(1, angle), series = 0;
                for (var n = poisson.Length - 1; n >= from - first; n--)
                {
                    series = series * z + poisson[n];
                }

                var term = Math.Pow(series.Magnitude, sections) * Math.Cos(sections * series.Phase + ((double)sections * from - stars) * angle);
                sum += step == 0 || 2 * step == period ? term : 2 * term;
            }

            return sum;
        }
    }
}
