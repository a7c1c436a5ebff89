namespace Epsf.Finding;

/// <summary>Where the stars are in one image, minus where they were expected: a smooth part, and a scatter.</summary>
/// <remarks>The smooth part is a polynomial, fitted to the bright stars, with outliers weighed down.</remarks>
internal sealed class PlaceCorrection
{
    // Each term of the polynomial needs this many stars. A constant, a plane and a quadratic have these many terms.
    private const int StarsPerTerm = 6;
    private static readonly int[] TermCounts = [0, 1, 3, 6];

    private const int Rounds = 4;

    // A star loses weight beyond this many σ.
    private const double OutlierSigmas = 3;

    // In pixels. No star's place is taken to be known better than the first. With too few stars to measure the
    // scatter, it is taken to be the second.
    private const double LeastScatter = 0.01;
    private const double UnknownScatter = 1;

    // For Gaussian errors of σ along each axis, the median squared distance is this many σ².
    private const double MedianSquare = 1.386;

    private readonly Shape image;
    private readonly double[] alongX;
    private readonly double[] alongY;

    public PlaceCorrection(BrightStars stars, Shape image)
    {
        this.image = image;
        var count = TermCounts.Last(terms => StarsPerTerm * terms <= stars.Fits.Length);
        alongX = new double[count];
        alongY = new double[count];
        Scatter = UnknownScatter;
        for (var round = 0; round < Rounds && count > 0; round++)
        {
            Fit(stars);
            MeasureScatter(stars);
        }
    }

    /// <summary>The σ, along each axis, of a star's true place about its corrected one, in pixels.</summary>
    public double Scatter { get; private set; }

    /// <summary>The corrected place of a star that was expected at some place.</summary>
    public Point Corrected(Point place)
    {
        var terms = TermsAt(place);
        return place + new Point(Simd.Dot(alongX, terms), Simd.Dot(alongY, terms));
    }

    private static double VarianceOf(BrightStars stars, int i)
    {
        var error = stars.Fits[i].PositionError;
        var listed = stars.Sources[i].Prior?.PlaceSigma ?? 0;
        return error.Dot(error) / 2 + listed * listed;
    }

    private double[] TermsAt(Point place)
    {
        // Far beyond the image, a polynomial would grow without limit.
        var u = Math.Clamp(2 * place.X / image.X - 1, -1, 1);
        var v = Math.Clamp(2 * place.Y / image.Y - 1, -1, 1);
        return [1, u, v, u * u, u * v, v * v];
    }

    private double SquaredMiss(BrightStars stars, int i)
    {
        var miss = stars.Fits[i].Position - Corrected(stars.Expected[i]);
        return miss.Dot(miss);
    }

    private void Fit(BrightStars stars)
    {
        // Where the stars do not cover the image, this prior on each term, in pixels, keeps it from growing wild.
        const double TermSigma = 1;
        var n = alongX.Length;
        var normal = new double[n * n];
        var sumsX = new double[n];
        var sumsY = new double[n];
        for (var i = 0; i < stars.Fits.Length; i++)
        {
            var expected = stars.Expected[i];
            var variance = VarianceOf(stars, i) + Scatter * Scatter;
            var excess = Math.Max(SquaredMiss(stars, i) / (OutlierSigmas * OutlierSigmas * variance), 1);
            var weight = 1 / (variance * excess * excess);
            var terms = TermsAt(expected).AsSpan(0, n);
            var offset = stars.Fits[i].Position - expected;
            Simd.AddScaled(sumsX, weight * offset.X, terms);
            Simd.AddScaled(sumsY, weight * offset.Y, terms);
            for (var j = 0; j < n; j++)
            {
                Simd.AddScaled(normal.AsSpan(j * n, n), weight * terms[j], terms);
            }
        }

        for (var j = 0; j < n; j++)
        {
            normal[j * n + j] += 1 / (TermSigma * TermSigma);
        }

        Cholesky.TryFactor(normal, n);
        Cholesky.Solve(normal, sumsX);
        Cholesky.Solve(normal, sumsY);
        sumsX.CopyTo(alongX, 0);
        sumsY.CopyTo(alongY, 0);
    }

    private void MeasureScatter(BrightStars stars)
    {
        var excesses = stars.Fits.Select((_, i) => SquaredMiss(stars, i) / MedianSquare - VarianceOf(stars, i));
        Scatter = Math.Sqrt(Math.Max(Sorting.PartitionToMedian([.. excesses]), LeastScatter * LeastScatter));
    }
}
