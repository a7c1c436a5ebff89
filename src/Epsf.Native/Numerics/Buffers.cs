namespace Epsf.Numerics;

/// <summary>Work space that grows to the largest size asked of it.</summary>
internal static class Buffers
{
    /// <summary>Returns the first elements of a buffer, whose contents are arbitrary.</summary>
    /// <remarks>A buffer that is too short is replaced by a longer one.</remarks>
    public static Span<T> Fit<T>(ref T[] buffer, int length)
    {
        if (buffer.Length < length)
        {
            // Doubling the length keeps the number of allocations small.
            var doubled = Math.Min(2L * buffer.Length, Array.MaxLength);
            buffer = new T[Math.Max(length, doubled)];
        }

        return buffer.AsSpan(0, length);
    }
}
