namespace Epsf.Numerics;

/// <summary>Errors that the caller's stars or settings cause, as opposed to bugs of ours.</summary>
/// <remarks>
/// .NET itself throws an <see cref="ArgumentException"/> for an index out of range or a span that is too short,
/// so the type alone does not say whose fault it is. Ours carry a mark, and the C boundary reports only those
/// as the user's.
/// </remarks>
internal static class BadInput
{
    private const string Mark = "Epsf.BadInput";

    /// <summary>Makes the exception to throw.</summary>
    /// <param name="message">What was wrong, with which star or setting, and what to do about it.</param>
    /// <param name="cause">An earlier error that this one explains further.</param>
    public static ArgumentException Error(string message, Exception? cause = null) =>
        new(message, cause) { Data = { [Mark] = true } };

    /// <summary>The length of an array whose size follows from the input. It throws if that is too long.</summary>
    /// <param name="length">The number of elements that are needed.</param>
    /// <param name="contents">What the array is for, as the subject of the error's message.</param>
    /// <param name="remedy">A sentence that says what the user can change.</param>
    /// <exception cref="OverflowException">The length does not fit in an <see cref="int"/>.</exception>
    public static int CheckedLength(long length, string contents, string remedy)
    {
        if (length is < int.MinValue or > int.MaxValue)
        {
            var message = $"{contents} would need {length} values, but the limit is {int.MaxValue}. {remedy}";
            throw new OverflowException(message) { Data = { [Mark] = true } };
        }

        return (int)length;
    }

    /// <summary>Whether an exception came from this class.</summary>
    public static bool Caused(Exception error) => error.Data.Contains(Mark);
}
