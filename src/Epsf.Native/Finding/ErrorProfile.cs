using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>The error of an ePSF against radius, as a fraction of the flux, measured on the brightest stars.</summary>
/// <remarks>
/// A pixel's variance is that of its noise, plus Σ (f e(r))² over the stars, where f is a star's flux and e this
/// profile. So what a bright star leaves behind, in its core, its wings or its spikes, is no evidence of a new star.
/// </remarks>
internal sealed class ErrorProfile
{
    // Only the brightest stars show the ePSF's error above their noise.
    private const int StarsMeasured = 40;

    // This share of the pixels in a ring is within the second number of σ. The rest may be on real neighbours.
    private const double Quantile = 0.75;
    private const double SigmasAtQuantile = 1.15;

    // By chance, a ring of noise can scatter this many times its σ. That is no error of the ePSF.
    private const double NoiseMargin = 1.15;

    // No ePSF is trusted to better than this fraction of its own value, since a fit hides part of its error.
    private const double LeastRelativeError = 0.01;

    // Until the stars have been fitted, the ePSF is taken to be this rough.
    private const double FirstRelativeError = 0.1;

    // In a crowd, neighbours that are still to be found look like errors, and would then never be found. So the
    // error that a star there shows is taken to be at most this fraction of the ePSF's value.
    private const double MostRelativeErrorInCrowd = 0.2;

    // The profile is measured out to this many times the ePSF's reach, since real wings go further than a model's.
    private const double ReachesMeasured = 2;

    // Beyond that it falls as diffraction wings do, with this power of the radius, out to this many times as far.
    // A sudden end would leave a ring of false stars.
    private const double WingPower = -3;
    private const int TailReach = 3;

    // The rings are this wide, in widths of the ePSF.
    private const double RingInWidths = 0.5;

    // The ePSF is sampled in this many directions from its centre.
    private const int Directions = 16;

    // An error under this fraction of the noise is not drawn.
    private const double NegligibleError = 0.2;

    // The deepest dip among the values in a ring is about this many times their error.
    private const double SigmasOfDeepestDip = 2.5;

    private static readonly Point[] HalfPixelPhases = [new(0, 0), new(0.5, 0), new(0, 0.5), new(0.5, 0.5)];

    private readonly double ringWidth;
    private readonly int measuredRings;
    private readonly double[] errors;

    private ErrorProfile(Exposure exposure, double relativeError)
    {
        ringWidth = RingInWidths * exposure.Footprint.Width;
        var radius = ReachesMeasured * Math.Max(exposure.Reach.X, exposure.Reach.Y);
        measuredRings = (int)(radius / ringWidth) + 2;
        errors = new double[TailReach * measuredRings];
        var shape = exposure.Shapes.Near(exposure.Image.Middle);
        for (var ring = 0; ring < measuredRings; ring++)
        {
            var squares = 0.0;
            for (var direction = 0; direction < Directions; direction++)
            {
                var (sine, cosine) = Math.SinCos(2 * Math.PI * direction / Directions);
                squares += Math.Pow(shape.ValueAt(ring * ringWidth * new Point(cosine, sine)), 2);
            }

            errors[ring] = relativeError * Math.Sqrt(squares / Directions);
        }
    }

    /// <summary>A profile for stars that have only been guessed.</summary>
    public static ErrorProfile First(Exposure exposure) => new(exposure, FirstRelativeError);

    /// <summary>Measures the profile. The exposure's weights must be those of its noise alone.</summary>
    public static ErrorProfile Measure(Exposure exposure, PlacedStar[] stars)
    {
        var profile = new ErrorProfile(exposure, LeastRelativeError);
        var brightest = stars
            .Where(star => star.Position.IsFinite && !exposure.Image.IsOutside(star.Position) && star.Flux > 0)
            .OrderByDescending(star => star.Flux)
            .Take(StarsMeasured)
            .ToArray();
        var rings = profile.SampleRings(exposure, brightest);
        var apart = Array.FindAll(brightest, star => !exposure.Noise.IsCrowded(star.Position));
        var shared = SharedResiduals.ByRing(exposure, apart, profile.ringWidth, rings.Length);
        for (var ring = 0; ring < rings.Length; ring++)
        {
            var measured = Math.Max(ErrorOf(rings[ring]), shared[ring]);
            profile.errors[ring] = Math.Max(profile.errors[ring], measured);
        }

        profile.AllowForNegativeLight(exposure);

        // A star's light falls outward, and so does the error of it. Where the measured one rises, a fit has
        // hidden the error further in.
        for (var ring = rings.Length - 2; ring >= 0; ring--)
        {
            profile.errors[ring] = Math.Max(profile.errors[ring], profile.errors[ring + 1]);
        }

        var last = rings.Length - 1;
        for (var ring = rings.Length; ring < profile.errors.Length; ring++)
        {
            profile.errors[ring] = profile.errors[last] * Math.Pow((double)ring / last, WingPower);
        }

        profile.AllowForLightBeyondEdge(exposure);
        return profile;
    }

    /// <summary>Lowers the exposure's weights for the error of its stars' light.</summary>
    /// <param name="exposure">The exposure, whose weights are those of its noise alone.</param>
    /// <param name="stars">Its stars.</param>
    /// <param name="repeats">How many pixels and images share one error, so that it does not average away.</param>
    /// <param name="team">The threads.</param>
    public void Weaken(Exposure exposure, PlacedStar[] stars, double repeats, WorkerTeam team)
    {
        var weights = exposure.Weights;
        var negligible = NegligibleError / Math.Sqrt(repeats) / exposure.GreatestWeight;
        ModelImage.ForEachInBands(weights.Shape, stars, star => ReachOf(star, negligible), team, (star, box, _) =>
        {
            for (var y = box.Top; y < box.Bottom; y++)
            {
                var row = weights.Row(y);
                for (var x = box.Left; x < box.Right; x++)
                {
                    // This adds the star's variance to that of the pixel, which is 1 / weight².
                    var error = star.Flux * At((new Point(x, y) - star.Position).Length) * row[x];
                    row[x] /= Math.Sqrt(1 + repeats * error * error);
                }
            }
        });
    }

    /// <summary>The information on a star's flux, times a constant, with its own error counted and without.</summary>
    /// <remarks>The exposure's weights must have been lowered with the same repeats. A Gaussian stands in.</remarks>
    public (double With, double Without) InformationOn(PlacedStar star, Exposure exposure, double repeats)
    {
        // Rounding cannot leave less than this share of a pixel's variance.
        const double LeastShare = 1e-12;
        var box = star.Position.IsFinite ? exposure.Image.Around(star.Position, exposure.Footprint.Half) : default;
        var squaredHalfWidth = Math.Pow(exposure.Footprint.Width / 2, 2);
        var (with, without) = (0.0, 0.0);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                var radius = (new Point(x, y) - star.Position).Length;
                var weight = exposure.Weights[y, x];
                var light = exposure.Scale * weight * double.Exp2(-radius * radius / squaredHalfWidth);
                var ownError = star.Flux * At(radius) * weight;
                with += light * light;
                without += light * light / Math.Max(1 - repeats * ownError * ownError, LeastShare);
            }
        }

        return (with, without);
    }

    /// <summary>The least error at which the ring's residuals are within their σ as often as they should be.</summary>
    /// <remarks>
    /// Each sample has the error that would just put it within them. A bright star knows more of the ePSF than a
    /// faint one, so each sample counts by its star's flux.
    /// </remarks>
    private static double ErrorOf(List<RingSample> samples)
    {
        var remaining = (1 - Quantile) * samples.Sum(sample => sample.Weight);

        // Most samples need no error at all, and those need not be sorted.
        samples.RemoveAll(sample => sample.NeededError == 0);
        samples.Sort((a, b) => b.NeededError.CompareTo(a.NeededError));
        foreach (var sample in samples)
        {
            remaining -= sample.Weight;
            if (remaining < 0)
            {
                return sample.NeededError;
            }
        }

        return 0;
    }

    /// <summary>No star has negative light, so a dip below zero is an error. It would leave a star.</summary>
    private void AllowForNegativeLight(Exposure exposure)
    {
        var shape = exposure.Shapes.Near(exposure.Image.Middle);
        var stamp = new Stamp();
        foreach (var center in HalfPixelPhases)
        {
            var box = PixelBox.Covering(center, exposure.Reach);
            stamp.Sample(shape, center, box, withSlopes: false);
            for (var y = 0; y < box.Shape.Y; y++)
            {
                var values = stamp.Values(y);
                for (var x = 0; x < values.Length; x++)
                {
                    var radius = (new Point(box.Left + x, box.Top + y) - center).Length;
                    var ring = Math.Min((int)Math.Round(radius / ringWidth), measuredRings - 1);
                    errors[ring] = Math.Max(errors[ring], -values[x] / SigmasOfDeepestDip);
                }
            }
        }
    }

    /// <summary>An ePSF ends at its edge, but a star's light goes on. All of that light is an error.</summary>
    /// <remarks>
    /// It cannot be left to the measurement. Light too faint to show in one pixel of one exposure still shows in the
    /// matched filter of them all, and the false stars that are then fitted to it hide it.
    /// </remarks>
    private void AllowForLightBeyondEdge(Exposure exposure)
    {
        var edge = Math.Min(exposure.Reach.X, exposure.Reach.Y);
        var shape = exposure.Shapes.Near(exposure.Image.Middle);

        // The outermost gridpoints are the least sure, so the light is taken from half a pixel within them.
        var radius = Math.Max(edge - 0.5, edge / 2);
        var light = 0.0;
        for (var direction = 0; direction < Directions; direction++)
        {
            var (sine, cosine) = Math.SinCos(2 * Math.PI * direction / Directions);
            light += shape.ValueAt(radius * new Point(cosine, sine)) / Directions;
        }

        for (var ring = (int)(edge / ringWidth) + 1; ring < errors.Length; ring++)
        {
            errors[ring] = Math.Max(errors[ring], light * Math.Pow(ring * ringWidth / radius, WingPower));
        }
    }

    private List<RingSample>[] SampleRings(Exposure exposure, IEnumerable<PlacedStar> stars)
    {
        List<RingSample>[] rings = [.. errors.Take(measuredRings).Select(_ => new List<RingSample>())];
        var radius = ringWidth * measuredRings;
        var inCrowd = new ErrorProfile(exposure, MostRelativeErrorInCrowd);
        foreach (var star in stars)
        {
            // Whatever scatters the residuals all around is not this star's doing.
            var usual = exposure.Sky.Scatter.At(star.Position);
            var isInCrowd = exposure.Noise.IsCrowded(star.Position);
            var box = PixelBox.Covering(star.Position, new Point(radius, radius)).Within(new(0, 0, exposure.Shape));
            for (var y = box.Top; y < box.Bottom; y++)
            {
                for (var x = box.Left; x < box.Right; x++)
                {
                    var ring = (int)Math.Round((new Point(x, y) - star.Position).Length / ringWidth);
                    var weight = exposure.Weights[y, x];
                    if (ring < rings.Length && weight > 0)
                    {
                        var sigma = exposure.Residuals[y, x] / SigmasAtQuantile;
                        var noise = NoiseMargin * Math.Max(1 / weight, usual);
                        var excess = Math.Max(sigma * sigma - noise * noise, 0);
                        var needed = Math.Sqrt(excess) / star.Flux;
                        rings[ring].Add(new(isInCrowd ? Math.Min(needed, inCrowd.errors[ring]) : needed, star.Flux));
                    }
                }
            }
        }

        return rings;
    }

    private double At(double radius)
    {
        var at = radius / ringWidth;
        var ring = (int)at;
        return ring + 1 < errors.Length ? double.Lerp(errors[ring], errors[ring + 1], at - ring) : 0;
    }

    private Point ReachOf(PlacedStar star, double negligible)
    {
        var last = Array.FindLastIndex(errors, error => error * Math.Abs(star.Flux) > negligible);
        var radius = (last + 1) * ringWidth;
        return new(radius, radius);
    }

    private readonly record struct RingSample(double NeededError, double Weight);
}
