using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Detection;

/// <summary>Arithmetic on whole rows of a plane, in vectors. Each changes its first argument.</summary>
internal static class Rows
{
    private interface IOperation<T>
    {
        Vector<T> Of(Vector<T> own, Vector<T> other);
    }

    public static void KeepLower<T>(Span<T> row, ReadOnlySpan<T> other)
        where T : unmanaged => Apply(row, other, default(Lower<T>));

    public static void KeepHigher<T>(Span<T> row, ReadOnlySpan<T> other)
        where T : unmanaged => Apply(row, other, default(Higher<T>));

    public static void Multiply(Span<float> row, ReadOnlySpan<float> other) => Apply(row, other, default(Product));

    /// <summary>Replaces a row with a × row + b × other.</summary>
    public static void Combine(Span<float> row, float a, float b, ReadOnlySpan<float> other) =>
        Apply(row, other, new Sum(new(a), new(b)));

    /// <summary>Replaces each value with √(factor × value), or with a floor if that is higher.</summary>
    public static void TakeRoots(Span<float> row, float factor, float floor) =>
        Apply(row, row, new Root(new(factor), new(floor * floor)));

    /// <summary>Sets the values outside a mask to zero.</summary>
    public static void KeepWithin(Span<float> row, ReadOnlySpan<byte> mask)
    {
        // A mask has long runs, and the search for the end of one is made in vectors.
        while (mask.IndexOf((byte)0) is var start and >= 0)
        {
            var length = mask[start..].IndexOf((byte)1);
            var end = length < 0 ? mask.Length : start + length;
            row[start..end].Clear();
            row = row[end..];
            mask = mask[end..];
        }
    }

    /// <summary>Sets a mask to whether each value is over some multiple of its σ.</summary>
    public static void MarkAbove(Span<byte> mask, ReadOnlySpan<float> row, float multiple, ReadOnlySpan<float> sigmas)
    {
        var width = Vector<float>.Count;
        var x = 0;
        for (; x + 4 * width <= mask.Length; x += 4 * width)
        {
            var first = Vector.Narrow(Above(row, sigmas, x), Above(row, sigmas, x + width));
            var second = Vector.Narrow(Above(row, sigmas, x + 2 * width), Above(row, sigmas, x + 3 * width));
            (Vector.AsVectorByte(Vector.Narrow(first, second)) & Vector<byte>.One).CopyTo(mask[x..]);
        }

        for (; x < mask.Length; x++)
        {
            mask[x] = row[x] > multiple * sigmas[x] ? (byte)1 : (byte)0;
        }

        Vector<int> Above(ReadOnlySpan<float> values, ReadOnlySpan<float> units, int at) =>
            Vector.GreaterThan(new Vector<float>(values[at..]), multiple * new Vector<float>(units[at..]));
    }

    /// <summary>Replaces a mask with the pixels that are in neither it nor another.</summary>
    public static void KeepNeither(Span<byte> mask, ReadOnlySpan<byte> other) => Apply(mask, other, default(Neither));

    /// <summary>Takes the pixels of another mask out of a mask.</summary>
    public static void Remove(Span<byte> mask, ReadOnlySpan<byte> other) => Apply(mask, other, default(Without));

    private static void Apply<T, TOperation>(Span<T> row, ReadOnlySpan<T> other, TOperation operation)
        where T : unmanaged
        where TOperation : struct, IOperation<T>
    {
        var vectors = MemoryMarshal.Cast<T, Vector<T>>(row);
        var others = MemoryMarshal.Cast<T, Vector<T>>(other)[..vectors.Length];
        for (var i = 0; i < vectors.Length; i++)
        {
            vectors[i] = operation.Of(vectors[i], others[i]);
        }

        for (var x = vectors.Length * Vector<T>.Count; x < row.Length; x++)
        {
            row[x] = operation.Of(new(row[x]), new(other[x]))[0];
        }
    }

    private readonly struct Lower<T> : IOperation<T>
    {
        public Vector<T> Of(Vector<T> own, Vector<T> other) => Vector.MinNative(own, other);
    }

    private readonly struct Higher<T> : IOperation<T>
    {
        public Vector<T> Of(Vector<T> own, Vector<T> other) => Vector.MaxNative(own, other);
    }

    private readonly struct Product : IOperation<float>
    {
        public Vector<float> Of(Vector<float> own, Vector<float> other) => own * other;
    }

    private readonly struct Sum(Vector<float> a, Vector<float> b) : IOperation<float>
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Vector<float> Of(Vector<float> own, Vector<float> other) => a * own + b * other;
    }

    private readonly struct Root(Vector<float> factor, Vector<float> least) : IOperation<float>
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Vector<float> Of(Vector<float> own, Vector<float> other) =>
            Vector.SquareRoot(Vector.MaxNative(factor * own, least));
    }

    private readonly struct Neither : IOperation<byte>
    {
        public Vector<byte> Of(Vector<byte> own, Vector<byte> other) => (own | other) ^ Vector<byte>.One;
    }

    private readonly struct Without : IOperation<byte>
    {
        public Vector<byte> Of(Vector<byte> own, Vector<byte> other) => Vector.AndNot(own, other);
    }
}
