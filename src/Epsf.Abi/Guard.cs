using System.Text.Unicode;

namespace Epsf.Abi;

/// <summary>Turns exceptions into statuses, since one that crossed the C boundary would end the process.</summary>
internal static class Guard
{
    [ThreadStatic]
    private static string? lastError;

    public static Status Run(Action job)
    {
        try
        {
            job();
            return Status.Ok;
        }
        catch (Exception error)
        {
            var status = error switch
            {
                OperationCanceledException => Status.StoppedByCaller,
                ArgumentException or FormatException => Status.BadArgument,
                OutOfMemoryException or OverflowException => Status.OutOfMemory,
                _ => Status.InternalError,
            };
            lastError = status == Status.InternalError ? error.ToString() : error.Message;
            return status;
        }
    }

    public static int WriteLastError(Span<byte> text)
    {
        Utf8.FromUtf16(lastError, text, out _, out var length);
        return length;
    }
}
