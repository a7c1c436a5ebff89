using System.Buffers;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Abi;

/// <summary>The caller's arrays, as the core's types.</summary>
internal static unsafe class Marshalling
{
    public static Grid ToGrid(double* values, int rows, int columns) => rows > 0 && columns > 0 && Over(values, (long)rows * columns) is var span
        ? new(new Shape(rows, columns), span)
        : throw BadInput.Error($"An array cannot have shape ({rows}, {columns}).");

    /// <summary>Every array from the caller comes through here. Its true length cannot be known, but the stated one can be refused.</summary>
    public static Span<T> Over<T>(T* start, long length)
        where T : unmanaged => length is < 0 or > int.MaxValue || (start is null && length > 0)
        ? throw BadInput.Error($"An array is missing, or its length of {length} is not between 0 and {int.MaxValue}.")
        : new(start, (int)length);

    public static ref T One<T>(T* value)
        where T : unmanaged => ref Over(value, 1)[0];

    /// <summary>The stars refer to the caller's pixels, which must outlive them.</summary>
    public static Star[] ToStars(StarArrays* given)
    {
        var arrays = One(given);
        var count = arrays.Count <= StarSample.MostStars ? arrays.Count : throw BadInput.Error($"There can be at most {StarSample.MostStars} stars, not {arrays.Count}.");
        var shapes = Over(arrays.Shapes, count);
        var fits = Over(arrays.Fits, count);
        Span<int> links = Over(arrays.Links, count), frames = Over(arrays.Frames, count);
        Span<Point> origins = Over(arrays.Origins, count), skies = Over(arrays.Sky, 5 * count);
        var stars = new Star[count];
        Span<nint> pixels = Over(arrays.Pixels, count), weights = Over(arrays.Weights, count);
        for (var i = 0; i < stars.Length; i++)
        {
            var shape = shapes[i];
            Cutout.Check(shape);
            var cutout = new Cutout(shape, Borrow((double*)pixels[i], shape.Area), Borrow((double*)weights[i], shape.Area));
            var sky = skies.Slice(5 * i, 5);
            stars[i] = new(cutout, fits[i].Flux, fits[i].Center)
            {
                IsExcluded = fits[i].IsExcluded,
                Origin = origins[i],
                Frame = frames[i],
                Link = links[i] < 0 ? null : new(links[i], sky[0], sky[1], sky[2], sky[3], sky[4]),
            };
        }

        return stars;
    }

    public static void WriteFits(IReadOnlyList<StarFit> fits, StarArrays* arrays)
    {
        for (var i = 0; i < fits.Count; i++)
        {
            arrays->Fits[i] = fits[i];
        }
    }

    /// <summary>The image refers to the caller's arrays. The errors and the mask may be null.</summary>
    public static SkyImage ToImage(void* pixels, void* errors, bool* mask, Settings settings)
    {
        var shape = settings.Shape("shape");
        if (shape.Shorter < 1 || (long)shape.Y * shape.X > int.MaxValue)
        {
            throw BadInput.Error($"An image cannot have shape {shape}.");
        }

        return new(Plane(pixels, "single_pixels"))
        {
            Errors = errors is null ? null : Plane(errors, "single_errors"),
            Mask = mask is null ? default : Borrow(mask, shape.Area),
            Saturation = settings.Number("saturation"),
        };

        PixelArray Plane(void* values, string isSingle) =>
            settings.Flag(isSingle) ? new(shape, Borrow((float*)values, shape.Area)) : new(shape, Borrow((double*)values, shape.Area));
    }

    private static ReadOnlyMemory<T> Borrow<T>(T* start, int length)
        where T : unmanaged => new Borrowed<T>(start, Over(start, length).Length).Memory;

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
