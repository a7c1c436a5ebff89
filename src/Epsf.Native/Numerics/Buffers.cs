namespace Epsf.Numerics;

/// <summary>Work space that grows to the largest size asked of it.</summary>
internal static class Buffers
{
    /// <summary>The start of a buffer, which is replaced if it is too short. Its contents are arbitrary.</summary>
    public static Span<T> Fit<T>(ref T[] buffer, int length)
    {
        if (buffer.Length < length)
        {
            buffer = new T[Math.Max(length, 2L * buffer.Length)];
        }

        return buffer.AsSpan(0, length);
    }
}
