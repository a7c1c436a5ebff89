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

    /// <summary>Whether an exception came from <see cref="Error"/>.</summary>
    public static bool Caused(Exception error) => error.Data.Contains(Mark);
}
