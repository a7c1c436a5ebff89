using System.Buffers;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Abi;

/// <summary>The caller's arrays, as the core's types.</summary>
internal static unsafe class Marshalling
{
    public static Grid ToGrid(double* values, int rows, int columns) => new(new Shape(rows, columns), new(values, checked(rows * columns)));

    /// <summary>The stars refer to the caller's pixels, which must outlive them.</summary>
    public static Star[] ToStars(StarArrays arrays)
    {
        var stars = new Star[arrays.Count];
        var start = 0L;
        for (var i = 0; i < stars.Length; i++)
        {
            var shape = arrays.Shapes[i];
            var cutout = new Cutout(shape, Borrow(arrays.Pixels + start, shape.Area), Borrow(arrays.Weights + start, shape.Area));
            var sky = arrays.Sky + 5L * i;
            stars[i] = new(cutout, arrays.Fits[i].Flux, arrays.Fits[i].Center)
            {
                IsExcluded = arrays.Fits[i].IsExcluded,
                Origin = arrays.Origins[i],
                Frame = arrays.Frames[i],
                Link = arrays.Links[i] < 0 ? null : new(arrays.Links[i], sky[0], sky[1], sky[2], sky[3], sky[4]),
            };
            start += shape.Area;
        }

        return stars;
    }

    public static void WriteFits(IReadOnlyList<StarFit> fits, StarArrays arrays)
    {
        for (var i = 0; i < fits.Count; i++)
        {
            arrays.Fits[i] = fits[i];
        }
    }

    /// <summary>The image refers to the caller's arrays. The errors and the mask may be null.</summary>
    public static SkyImage ToImage(void* pixels, void* errors, bool* mask, Settings settings)
    {
        var shape = settings.Shape("shape");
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
        where T : unmanaged => new Borrowed<T>(start, length).Memory;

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
