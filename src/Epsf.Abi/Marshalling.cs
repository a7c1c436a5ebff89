using System.Buffers;
using Epsf.Detection;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Abi;

/// <summary>The caller's stars, and its array that receives their fits.</summary>
internal sealed unsafe class CallersStars(Star[] stars, StarFit* fits)
{
    public Star[] Stars => stars;

    public void WriteFits(IReadOnlyList<StarFit> found)
    {
        var output = new Span<StarFit>(fits, stars.Length);
        for (var i = 0; i < found.Count; i++)
        {
            output[i] = found[i];
        }
    }
}

/// <summary>The caller's arrays, as the core's types.</summary>
internal static unsafe class Marshalling
{
    // A SkyLink has the view's centre, and a point on each side of it along both axes.
    private const int SkyPoints = 5;

    /// <summary>Every array from the caller comes through here. Only its stated length can be checked.</summary>
    public static Span<T> Over<T>(T* start, long length)
        where T : unmanaged
    {
        if (length is < 0 or > int.MaxValue || (start is null && length > 0))
        {
            throw new BadCallException($"An array is null, or its length of {length} is not possible.");
        }

        return new(start, (int)length);
    }

    public static Grid ToGrid(ArrayArgument* array) =>
        ToGrids(array) is [var grid] ? grid : throw new BadCallException("A table must have only one plane.");

    public static Grid? ToOptionalGrid(ArrayArgument* array) => array is null ? null : ToGrid(array);

    /// <summary>A copy of each plane of a cube.</summary>
    public static Grid[] ToGrids(ArrayArgument* given)
    {
        var array = One(given);
        var shape = new Shape(array.Rows, array.Columns);
        if (array.Planes < 1 || shape.Shorter < 1)
        {
            throw BadInput.Error($"An ePSF needs values, but its array has {array.Planes} planes of shape {shape}.");
        }

        var area = (long)shape.Y * shape.X;
        var planes = new Grid[array.Planes];
        for (var i = 0; i < planes.Length; i++)
        {
            planes[i] = new(shape, Over(array.Values + i * area, area));
        }

        return planes;
    }

    /// <summary>The stars refer to the caller's pixels, which must outlive them.</summary>
    public static CallersStars ToSample(StarArrays* given)
    {
        var arrays = One(given);
        var count = arrays.Count;
        if (count > StarSample.MostStars)
        {
            throw BadInput.Error($"There can be at most {StarSample.MostStars} stars, not {count}.");
        }

        var shapes = Over(arrays.Shapes, count);
        var pixels = Over(arrays.Pixels, count);
        var weights = Over(arrays.Weights, count);
        var links = Over(arrays.Links, count);
        var frames = Over(arrays.Frames, count);
        var origins = Over(arrays.Origins, count);
        var skies = Over(arrays.Sky, SkyPoints * count);
        var fits = Over(arrays.Fits, count);
        var stars = new Star[count];
        for (var i = 0; i < stars.Length; i++)
        {
            Cutout.Check(shapes[i]);
            var area = shapes[i].Area;
            var cutout = new Cutout(shapes[i], Borrow((double*)pixels[i], area), Borrow((double*)weights[i], area));
            var sky = skies.Slice(SkyPoints * i, SkyPoints);
            stars[i] = new(cutout, fits[i].Flux, fits[i].Center)
            {
                IsExcluded = fits[i].IsExcluded,
                Origin = origins[i],
                Frame = frames[i],
                Link = links[i] < 0 ? null : new(links[i], sky[0], sky[1], sky[2], sky[3], sky[4]),
            };
        }

        return new(stars, arrays.Fits);
    }

    /// <summary>The true flux and centre of each star, if the caller knows them.</summary>
    public static StarFit[]? ToTruth(StarFit* truth, StarArrays* stars) =>
        truth is null ? null : Over(truth, One(stars).Count).ToArray();

    /// <summary>The image refers to the caller's arrays, which must outlive it.</summary>
    public static SkyImage ToImage(ImageArrays* given)
    {
        var image = One(given);
        var shape = new Shape(image.Rows, image.Columns);
        if (shape.Shorter < 1 || (long)shape.Y * shape.X > int.MaxValue)
        {
            throw new BadCallException($"An image cannot have shape {shape}.");
        }

        return new(ToPixels(image.Pixels, image.PixelBytes, shape))
        {
            Errors = image.Errors is null ? null : ToPixels(image.Errors, image.ErrorBytes, shape),
            Mask = image.Mask is null ? default : Borrow(image.Mask, shape.Area),
            Saturation = image.Saturation,
        };
    }

    public static SkyImage[] ToImages(ImageArrays* given, long count)
    {
        var images = new SkyImage[Over(given, count).Length];
        for (var i = 0; i < images.Length; i++)
        {
            images[i] = ToImage(given + i);
        }

        return images;
    }

    /// <summary>The plane refers to the caller's array, which must outlive it.</summary>
    public static Plane<T> ToPlane<T>(T* values, Shape shape)
        where T : unmanaged => new(shape, Borrow(values, shape.Area));

    private static PixelArray ToPixels(void* values, int bytes, Shape shape) => bytes switch
    {
        sizeof(float) => new(shape, Borrow((float*)values, shape.Area)),
        sizeof(double) => new(shape, Borrow((double*)values, shape.Area)),
        _ => throw new BadCallException($"A pixel cannot have {bytes} bytes."),
    };

    private static T One<T>(T* value)
        where T : unmanaged => Over(value, 1)[0];

    private static Memory<T> Borrow<T>(T* start, int length)
        where T : unmanaged => new Borrowed<T>(start, Over(start, length).Length).Memory;

    /// <summary>Memory that the caller owns, and that does not move.</summary>
    private sealed class Borrowed<T>(T* start, int length) : MemoryManager<T>
        where T : unmanaged
    {
        public override Span<T> GetSpan() => new(start, length);

        public override MemoryHandle Pin(int elementIndex = 0) => new(start + elementIndex);

        public override void Unpin()
        {
        }

        protected override void Dispose(bool disposing)
        {
        }
    }
}
