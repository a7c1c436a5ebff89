using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.Finding;

/// <summary>An ePSF that is taken to be the same for all the stars in a tile of the image.</summary>
/// <remarks>
/// A search draws each star many times, and a varying ePSF is slow to make for one star. A tile's ePSF is kept as a
/// plain bicubic spline, which is the quickest to sample.
/// </remarks>
internal sealed class TiledEpsf
{
    private const int TilesPerAxis = 5;

    // With this many gridpoints in the ePSF's width, the table adds no error that matters.
    private const double GridpointsPerWidth = 8;

    private readonly Shape image;
    private readonly Lazy<IStarShape>[] tiles;

    public TiledEpsf(EpsfField epsf, Shape image)
    {
        this.image = image;
        Exact = epsf;
        var width = Footprint.Of(epsf.At(new Point(image.X / 2.0, image.Y / 2.0)), epsf.Reach).Width;
        var oversampling = (int)Math.Ceiling(GridpointsPerWidth / width);
        var isUniform = (epsf is BlurredEpsf blurred ? blurred.Original : epsf) is EpsfModel;
        tiles = new Lazy<IStarShape>[TilesPerAxis * TilesPerAxis];
        for (var i = 0; i < tiles.Length; i++)
        {
            var x = (i % TilesPerAxis + 0.5) / TilesPerAxis * image.X;
            var y = (i / TilesPerAxis + 0.5) / TilesPerAxis * image.Y;
            tiles[i] = isUniform && i > 0 ? tiles[0] : new(() => Tabulated(epsf, new Point(x, y), oversampling));
        }
    }

    public EpsfField Exact { get; }

    /// <summary>The ePSF near a place in the image.</summary>
    public IStarShape Near(Point place)
    {
        var column = Math.Clamp((int)(place.X / image.X * TilesPerAxis), 0, TilesPerAxis - 1);
        var row = Math.Clamp((int)(place.Y / image.Y * TilesPerAxis), 0, TilesPerAxis - 1);
        return tiles[row * TilesPerAxis + column].Value;
    }

    private static IStarShape Tabulated(EpsfField epsf, Point place, int oversampling)
    {
        var shape = epsf.At(place);
        if (shape is EpsfModel { Sampler: not null })
        {
            return shape;
        }

        // Each pixel phase is sampled as a whole box of pixels, which is much quicker than point by point.
        var half = new Shape(
            Math.Max((int)(oversampling * epsf.Reach.Y), 2),
            Math.Max((int)(oversampling * epsf.Reach.X), 2));
        var table = new Grid(2 * half.Y + 1, 2 * half.X + 1);
        var box = new PixelBox(0, 0, new Shape(table.Rows / oversampling + 1, table.Columns / oversampling + 1));
        var stamp = new Stamp();
        for (var phase = 0; phase < oversampling * oversampling; phase++)
        {
            var top = phase / oversampling;
            var left = phase % oversampling;
            stamp.Sample(shape, 1.0 / oversampling * new Point(half.X - left, half.Y - top), box, withSlopes: false);
            for (var y = top; y < table.Rows; y += oversampling)
            {
                for (var x = left; x < table.Columns; x += oversampling)
                {
                    table[y, x] = stamp.Values(y / oversampling)[x / oversampling];
                }
            }
        }

        return new EpsfModel(table, new Shape(oversampling, oversampling));
    }
}
