namespace Epsf.PyBridge;

/// <summary>Counts the calls into Python that are in progress, so that it is stopped only after the last.</summary>
internal sealed class CallGate
{
    // The calls in progress on this thread. There are several when Python calls .NET, and that calls Python again.
    [ThreadStatic]
    private static int depth;

    private readonly object monitor = new();
    private int calls;
    private bool isClosed;

    /// <summary>Whether the current thread is inside a call.</summary>
    public static bool IsInsideCall => depth > 0;

    /// <summary>
    /// Begins a call, or returns false if the gate is closed. A call within another is always let in, since the outer
    /// one must be able to finish.
    /// </summary>
    public bool TryEnter()
    {
        lock (monitor)
        {
            if (isClosed && !IsInsideCall)
            {
                return false;
            }

            calls++;
            depth++;
            return true;
        }
    }

    public void Leave()
    {
        lock (monitor)
        {
            calls--;
            depth--;
            Monitor.PulseAll(monitor);
        }
    }

    /// <summary>Refuses new calls, and waits for those in progress.</summary>
    public void CloseAndWait()
    {
        lock (monitor)
        {
            isClosed = true;
            while (calls > 0)
            {
                Monitor.Wait(monitor);
            }
        }
    }
}
