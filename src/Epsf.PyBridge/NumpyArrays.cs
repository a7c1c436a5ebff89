using System.Buffers;
using Epsf.Photometry;

namespace Epsf.PyBridge;

/// <summary>
/// Converts two-dimensional arrays between numpy and the core. An array may have any strides, byte order and type
/// of number. Masked values become NaN.
/// </summary>
public sealed class NumpyArrays
{
    private readonly PythonHost host;

    internal NumpyArrays(PythonHost host) => this.host = host;

    /// <summary>A numpy array over a grid's own values, with no copy. A change to either shows in both.</summary>
    public unsafe PythonObject ToPython(Grid grid)
    {
        var pin = grid.Memory.Pin();
        Action unpin = () => pin.Dispose();
        return host.Call("over", (long)pin.Pointer, grid.Shape.Y, grid.Shape.X, unpin);
    }

    /// <summary>A grid with a copy of an array's values.</summary>
    public Grid ToGrid(PythonObject array)
    {
        using var plane = ToPlane(array, keepsSingles: false);
        return new Grid(ShapeOf(plane), new NumpyMemory<double>(plane).GetSpan());
    }

    /// <summary>
    /// An image for photometry. It shares the array's memory if that is C-ordered native float32 or float64, with
    /// nothing masked.
    /// </summary>
    public PixelArray ToPixels(PythonObject array)
    {
        var plane = ToPlane(array, keepsSingles: true);
        return plane.Get<int>("itemsize") == sizeof(float)
            ? new PixelArray(ShapeOf(plane), new NumpyMemory<float>(plane).Memory)
            : new PixelArray(ShapeOf(plane), new NumpyMemory<double>(plane).Memory);
    }

    /// <summary>An array's values by rows, shared if they are C-ordered native float64.</summary>
    internal ReadOnlyMemory<double> Borrow(PythonObject array) =>
        new NumpyMemory<double>(ToPlane(array, keepsSingles: false)).Memory;

    /// <summary>An array as C-ordered native float64, or float32 if that is allowed. It is copied if need be.</summary>
    private PythonObject ToPlane(PythonObject array, bool keepsSingles) => host.Call("plane", array, keepsSingles);

    private static Shape ShapeOf(PythonObject plane)
    {
        using var shape = plane.Attribute("shape");
        return new(shape.Get<int>(0), shape.Get<int>(1));
    }

    /// <summary>An array's memory, which lives for as long as anything in .NET refers to it.</summary>
    private sealed unsafe class NumpyMemory<T>(PythonObject array) : MemoryManager<T>
        where T : unmanaged
    {
        private readonly T* start = (T*)array.Get<long>("ctypes", "data");
        private readonly int length = array.Get<int>("size");
        private readonly ArrayKeeper keeper = new(array, array.Get<long>("nbytes"));

        public override Span<T> GetSpan() => new(start, length);

        public override MemoryHandle Pin(int elementIndex = 0) => new(start + elementIndex, pinnable: this);

        public override void Unpin() => GC.KeepAlive(keeper);

        protected override void Dispose(bool disposing)
        {
        }
    }

    /// <summary>Keeps an array alive, and tells .NET's garbage collector how much memory it takes.</summary>
    private sealed class ArrayKeeper
    {
        private readonly PythonObject array;
        private readonly long bytes;

        public ArrayKeeper(PythonObject array, long bytes)
        {
            this.array = array;
            this.bytes = bytes;
            GC.AddMemoryPressure(bytes);
        }

        ~ArrayKeeper()
        {
            GC.KeepAlive(array);
            GC.RemoveMemoryPressure(bytes);
        }
    }
}
