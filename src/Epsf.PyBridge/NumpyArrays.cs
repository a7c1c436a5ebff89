using System.Buffers;
using Epsf.Photometry;

namespace Epsf.PyBridge;

/// <summary>
/// Two-dimensional arrays, between numpy and the core. Any strides, byte order and type of number will do,
/// and masked values become NaN.
/// </summary>
public sealed class NumpyArrays
{
    private readonly PythonHost host;

    internal NumpyArrays(PythonHost host) => this.host = host;

    /// <summary>A numpy array over a grid's own values, with no copy. A change to either shows in both.</summary>
    public unsafe PythonObject ToPython(Grid grid)
    {
        var pin = grid.Memory.Pin();
        return host.Call("over", (long)pin.Pointer, grid.Shape.Y, grid.Shape.X, new Action(() => pin.Dispose()));
    }

    /// <summary>A grid with a copy of an array's values.</summary>
    public Grid ToGrid(PythonObject array)
    {
        using var plane = host.Call("plane", array, false);
        return new(ShapeOf(plane), new Lent<double>(plane).GetSpan());
    }

    /// <summary>An image for photometry. It shares the array's memory if that is C-ordered native float32 or float64, with nothing masked.</summary>
    public PixelArray ToPixels(PythonObject array)
    {
        var plane = host.Call("plane", array, true);
        return plane.Get<int>("itemsize") == sizeof(float) ? new(ShapeOf(plane), new Lent<float>(plane).Memory) : new PixelArray(ShapeOf(plane), new Lent<double>(plane).Memory);
    }

    /// <summary>An array's values by rows, shared if they are C-ordered native float64.</summary>
    internal ReadOnlyMemory<double> Borrow(PythonObject array) => new Lent<double>(host.Call("plane", array, false)).Memory;

    private static Shape ShapeOf(PythonObject plane)
    {
        using var shape = plane.Attribute("shape");
        return new(shape.Get<int>(0), shape.Get<int>(1));
    }

    /// <summary>An array's memory, which lives for as long as anything in .NET refers to it.</summary>
    private sealed unsafe class Lent<T>(PythonObject array) : MemoryManager<T>
        where T : unmanaged
    {
        private readonly T* start = (T*)array.Get<long>("ctypes", "data");
        private readonly int length = array.Get<int>("size");
        private readonly Weight weight = new(array, array.Get<long>("nbytes"));

        public override Span<T> GetSpan() => new(start, length);

        public override MemoryHandle Pin(int elementIndex = 0) => new(start + elementIndex, pinnable: this);

        public override void Unpin() => GC.KeepAlive(weight);

        protected override void Dispose(bool disposing)
        {
        }
    }

    /// <summary>Holds an array, and tells the collector how much it would free by letting go.</summary>
    private sealed class Weight
    {
        private readonly PythonObject array;
        private readonly long bytes;

        public Weight(PythonObject array, long bytes)
        {
            (this.array, this.bytes) = (array, bytes);
            GC.AddMemoryPressure(bytes);
        }

        ~Weight()
        {
            GC.KeepAlive(array);
            GC.RemoveMemoryPressure(bytes);
        }
    }
}
