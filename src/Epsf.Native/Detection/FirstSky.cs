namespace Epsf.Detection;

/// <summary>The planes of a frame whose sky is to be found. All have one shape.</summary>
/// <param name="Image">The pixels less their median, in units of their range. Bad ones are 0.</param>
/// <param name="IsBad">The bad pixels. Those that get no light are added, and become 0 in the image.</param>
/// <param name="IsSky">Receives the pixels that are neither bad nor on a star.</param>
/// <param name="Sky">Receives the sky.</param>
/// <param name="Noise">Receives the σ of the sky's pixels.</param>
internal sealed record SkyPlanes(
    Plane<float> Image, Plane<byte> IsBad, Plane<byte> IsSky, Plane<float> Sky, Plane<float> Noise);

/// <summary>A frame's sky and its noise, by the paper's filter with the stars masked. It needs no ePSF.</summary>
/// <remarks>Until they get their results, the planes of sky and noise are work space.</remarks>
internal sealed class FirstSky
{
    // The least noise, as a fraction of the image's range. It keeps weights finite without any noise.
    private const float LeastNoise = 1e-6f;

    // A star's core is where a 3 by 3 mean is this many of a pixel's σ above the lowest near it.
    // Noise alone gives about 0.8.
    private const float CoreSigmas = 2.3f;

    // A star that is this high has wings that must be masked too.
    private const float BrightSigmas = 20;

    // The masks reach this many pixels beyond the cores...
    private const int WidestMargin = 2;

    // ...but in a crowd they shrink, so as to cover no more than this fraction of the frame.
    private const double MostMasked = 0.8;

    // A sky of this many σ is bright enough to tell lit pixels from covered ones or padding.
    private const double LitSigmas = 10;

    // Under such a sky, a pixel with less than this fraction of it gets no light.
    private const double UnlitFraction = 0.05;

    // The σ of a smoothing whose removal leaves only noise, and its reach in σ.
    private const double FineSigma = 1;
    private const double FineReach = 3;

    // The fraction of white noise's variance that is left by that removal.
    private const float KeptVariance = 0.7613f;

    private readonly SkyPlanes planes;
    private readonly double sigma;
    private readonly Shape shape;
    private readonly RoughNoise roughNoise;

    // Stars are told from nebulosity by being narrower than a square of this radius.
    private readonly int starRadius;

    private FirstSky(SkyPlanes planes, double sigma)
    {
        this.planes = planes;
        this.sigma = sigma;
        shape = planes.Image.Shape;
        roughNoise = new(planes.Image, planes.IsBad, LeastNoise);
        starRadius = (int)(sigma + 1);
    }

    /// <summary>Fills the planes.</summary>
    /// <param name="planes">The frame.</param>
    /// <param name="sigma">The filter's σ, in pixels.</param>
    /// <param name="level">The median that was taken from the image, or 0 if the frame has no sky left.</param>
    public static void Find(SkyPlanes planes, double sigma, double level)
    {
        var finder = new FirstSky(planes, sigma);
        finder.MaskUnlit(level);
        var (isCore, isBright) = finder.FindCores();
        if (finder.MaskCores(isCore))
        {
            finder.MaskWings(isBright);
        }

        finder.Filter();
    }

    private double ShareOf(Plane<byte> mask) => (double)mask.Values.Count((byte)1) / shape.Area;

    private void MaskUnlit(double level)
    {
        if (level <= LitSigmas * roughNoise.Median)
        {
            return;
        }

        var limit = (float)((UnlitFraction - 1) * level);
        var pixels = planes.Image.Values;
        var isBad = planes.IsBad.Values;
        for (var i = 0; i < pixels.Length; i++)
        {
            if (pixels[i] < limit)
            {
                pixels[i] = 0;
                isBad[i] = 1;
            }
        }
    }

    /// <summary>By a top-hat filter: the height of a 3 by 3 mean over the floor that a square can reach.</summary>
    private (Plane<byte> IsCore, Plane<byte> IsBright) FindCores()
    {
        var means = planes.Sky;
        new Smoother(WithHolesFilled(planes.Noise), Smoother.Level(3), isMirrored: true).WriteTo(means);
        var lowest = planes.Noise;
        var aboutMeans = new SquareWindow<float>(means, starRadius);
        for (var y = 0; y < shape.Y; y++)
        {
            aboutMeans.Lowest(y, lowest.Row(y));
        }

        var isCore = new Plane<byte>(shape);
        var isBright = new Plane<byte>(shape);
        var floors = new SquareWindow<float>(lowest, starRadius);
        var noise = roughNoise.AtPixels();
        var heights = new float[shape.X];
        var sigmas = new float[shape.X];
        for (var y = 0; y < shape.Y; y++)
        {
            floors.Highest(y, heights);
            Rows.Combine(heights, -1, 1, means.Row(y));
            noise.Read(y, sigmas);
            Rows.MarkAbove(isCore.Row(y), heights, CoreSigmas, sigmas);
            Rows.MarkAbove(isBright.Row(y), heights, BrightSigmas, sigmas);
        }

        return (isCore, isBright);
    }

    /// <summary>A bad pixel takes its highest neighbour's value, or else it could pass for the stars' floor.</summary>
    private Plane<float> WithHolesFilled(Plane<float> space)
    {
        if (!planes.IsBad.Values.Contains((byte)1))
        {
            return planes.Image;
        }

        var neighbors = new SquareWindow<float>(planes.Image, 1);
        var rises = new float[shape.X];
        for (var y = 0; y < shape.Y; y++)
        {
            // Bad pixels are 0, so adding a value to one sets it.
            neighbors.Highest(y, rises);
            Rows.KeepWithin(rises, planes.IsBad.Row(y));
            Rows.Combine(rises, 1, 1, planes.Image.Row(y));
            rises.CopyTo(space.Row(y));
        }

        return space;
    }

    /// <summary>Returns false if no sky would be left. Every good pixel then counts as sky.</summary>
    private bool MaskCores(Plane<byte> isCore)
    {
        var mask = planes.IsSky;
        for (var margin = WidestMargin; margin >= 0; margin--)
        {
            var cores = new SquareWindow<byte>(isCore, margin);
            for (var y = 0; y < shape.Y; y++)
            {
                cores.Highest(y, mask.Row(y));
            }

            if (ShareOf(mask) < MostMasked)
            {
                break;
            }
        }

        Rows.KeepNeither(mask.Values, planes.IsBad.Values);
        var hasSky = mask.Values.Contains((byte)1);
        if (!hasSky)
        {
            Rows.KeepNeither(mask.Values, planes.IsBad.Values);
        }

        return hasSky;
    }

    /// <summary>A bright star's wings are wider than its core, and show against a first sky.</summary>
    private void MaskWings(Plane<byte> isBright)
    {
        var excess = planes.Noise;
        var sky = new MaskedFilter(planes.IsSky, sigma).MeanOf(planes.Image);
        for (var y = 0; y < shape.Y; y++)
        {
            sky.Read(y, excess.Row(y));
            Rows.Combine(excess.Row(y), -1, 1, planes.Image.Row(y));
        }

        var isWing = FindWings(excess, isBright);

        // The bright cores are not needed again, so the stricter mask takes their place.
        var stricter = isBright;
        var wings = new SquareWindow<byte>(isWing, 1);
        var isNearWing = new byte[shape.X];
        for (var y = 0; y < shape.Y; y++)
        {
            wings.Highest(y, isNearWing);
            planes.IsSky.Row(y).CopyTo(stricter.Row(y));
            Rows.Remove(stricter.Row(y), isNearWing);
        }

        if (ShareOf(stricter) > (1 - MostMasked) / 2)
        {
            stricter.Values.CopyTo(planes.IsSky.Values);
        }
    }

    /// <summary>The pixels near a bright core where a 3 by 3 mean of the excess is over a pixel's σ.</summary>
    private Plane<byte> FindWings(Plane<float> excess, Plane<byte> isBright)
    {
        var isWing = new Plane<byte>(shape);
        var smoother = new Smoother(excess, Smoother.Level(3), isMirrored: true);
        var bright = new SquareWindow<byte>(isBright, starRadius);
        var noise = roughNoise.AtPixels();
        var means = new float[shape.X];
        var sigmas = new float[shape.X];
        var isNearBright = new byte[shape.X];
        for (var y = 0; y < shape.Y; y++)
        {
            smoother.Read(y, means);
            noise.Read(y, sigmas);
            bright.Highest(y, isNearBright);
            Rows.MarkAbove(isWing.Row(y), means, 1, sigmas);
            Rows.KeepLower<byte>(isWing.Row(y), isNearBright);
        }

        return isWing;
    }

    private void Filter()
    {
        var filter = new MaskedFilter(planes.IsSky, sigma);
        var sky = filter.MeanOf(planes.Image);
        var residuals = planes.Noise;
        for (var y = 0; y < shape.Y; y++)
        {
            sky.Read(y, planes.Sky.Row(y));
            planes.Image.Row(y).CopyTo(residuals.Row(y));
            Rows.Combine(residuals.Row(y), 1, -1, planes.Sky.Row(y));
            Rows.KeepWithin(residuals.Row(y), planes.IsSky.Row(y));
        }

        var fine = new Smoother(residuals, Smoother.Gaussian(FineSigma, FineReach), isMirrored: true);
        var variances = filter.MeanOf((y, detail) =>
        {
            fine.Read(y, detail);
            Rows.Combine(detail, -1, 1, residuals.Row(y));
            Rows.Multiply(detail, detail);
        });
        for (var y = 0; y < shape.Y; y++)
        {
            variances.Read(y, planes.Noise.Row(y));
            Rows.TakeRoots(planes.Noise.Row(y), 1 / KeptVariance, LeastNoise);
        }
    }
}
