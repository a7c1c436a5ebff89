using System.Text.Unicode;

namespace Epsf.Abi;

/// <summary>The caller broke the rules of the C interface. That is a bug in it, and never the user's fault.</summary>
internal sealed class BadCallException(string message) : Exception(message);

/// <summary>One call of the C interface: its settings, and the way back to the caller.</summary>
internal sealed record Call(Settings Given, Caller Caller)
{
    public Report Report => new(Caller);
}

/// <summary>Turns exceptions into statuses, since one that crossed the C boundary would end the process.</summary>
internal static class Guard
{
    [ThreadStatic]
    private static string? lastError;

    /// <summary>Runs a job that has settings. It must read every one of them.</summary>
    public static unsafe Status Run(byte* settings, nint callback, Action<Call> job) => Run(() =>
    {
        var call = new Call(Settings.Parse(settings), new Caller(callback));
        job(call);
        call.Given.RequireAllRead();
    });

    public static Status Run(Action job)
    {
        try
        {
            job();
            return Status.Ok;
        }
        catch (Exception error)
        {
            var status = StatusOf(error);
            lastError = status == Status.InternalError ? error.ToString() : error.Message;
            return status;
        }
    }

    public static int WriteLastError(Span<byte> text)
    {
        Utf8.FromUtf16(lastError, text, out _, out var length);
        return length;
    }

    private static Status StatusOf(Exception error) => error switch
    {
        OperationCanceledException => Status.StoppedByCaller,
        OutOfMemoryException => Status.OutOfMemory,
        BadCallException => Status.BadCall,
        _ when BadInput.Caused(error) => Status.BadInput,
        _ => Status.InternalError,
    };
}
