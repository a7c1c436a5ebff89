using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>The process's embedded Python. Every member takes the GIL itself, and works from any thread.</summary>
public sealed class PythonHost : IDisposable
{
    // When the process ends, Python gets this long to finish. A thread that never ends must not hang the process.
    private static readonly TimeSpan ExitTimeout = TimeSpan.FromSeconds(10);

    private static readonly Lock StartLock = new();
    private static bool hasStarted;

    private readonly CallGate gate = new();
    private readonly TaskCompletionSource stopRequest = new();

    // Python must be stopped by the thread that started it. A caller's thread may be gone by then, so it has its own.
    private readonly Thread mainThread;
    private readonly PyModule mainModule;

    private PythonHost(PythonInstallation installation)
    {
        Installation = installation;
        Arrays = new NumpyArrays(this);
        Photutils = new Photutils(this);

        var started = new TaskCompletionSource<PyModule>();
        mainThread = new Thread(() => RunMainThread(started)) { IsBackground = true, Name = "Python" };
        mainThread.Start();
        mainModule = started.Task.GetAwaiter().GetResult();
        AppDomain.CurrentDomain.ProcessExit += (_, _) =>
        {
            stopRequest.TrySetResult();
            mainThread.Join(ExitTimeout);
        };
    }

    /// <summary>The Python that is running.</summary>
    public PythonInstallation Installation { get; }

    /// <summary>Converts between numpy's arrays and the core's.</summary>
    public NumpyArrays Arrays { get; }

    /// <summary>photutils' stars, models, builder and fitter.</summary>
    public Photutils Photutils { get; }

    /// <summary>Starts Python. That can be done once in a process, since numpy cannot be loaded twice.</summary>
    /// <param name="path">As for <see cref="PythonInstallation.Find(string?)"/>.</param>
    /// <exception cref="FileNotFoundException">No Python fits. The message says what was tried.</exception>
    /// <exception cref="InvalidOperationException">Python has been started before.</exception>
    public static PythonHost Start(string? path = null)
    {
        lock (StartLock)
        {
            if (hasStarted || PythonEngine.IsInitialized)
            {
                throw new InvalidOperationException(
                    "Python can be started only once in a process. "
                    + "Keep the first PythonHost for as long as it is needed.");
            }

            var installation = PythonInstallation.Find(path);
            hasStarted = true;
            return new PythonHost(installation);
        }
    }

    /// <summary>Runs statements, in __main__. The names that they make last until Python stops.</summary>
    /// <exception cref="PythonErrorException">They raised an exception.</exception>
    public void Execute(string code) => WithGil(() => mainModule.Exec(code));

    /// <summary>Evaluates an expression.</summary>
    /// <exception cref="PythonErrorException">It raised an exception.</exception>
    public PythonObject Evaluate(string expression) =>
        WithGil(() => new PythonObject(this, mainModule.Eval(expression)));

    /// <summary>Gives a name to a <see cref="PythonObject"/>, or to any .NET object, for later code to use.</summary>
    public void Set(string name, object? value) => WithGil(() => mainModule.Set(name, Unwrapped(value)));

    /// <summary>
    /// Refuses new calls, and waits for those in progress. It then ends Python as its own exit would: it waits for
    /// threads that are not daemons, and runs the atexit functions. The end of the process also ends Python that way.
    /// </summary>
    public void Dispose()
    {
        if (CallGate.IsInsideCall || Thread.CurrentThread == mainThread)
        {
            throw new InvalidOperationException("Python cannot be stopped from code that it is running.");
        }

        gate.CloseAndWait();
        stopRequest.TrySetResult();
        mainThread.Join();
    }

    /// <summary>Runs some code with the GIL, and turns Python's exceptions into ours.</summary>
    internal T WithGil<T>(Func<T> action)
    {
        var hasEntered = gate.TryEnter();
        ObjectDisposedException.ThrowIf(!hasEntered, this);
        try
        {
            using var gil = Py.GIL();
            try
            {
                // .NET's collector cannot take the GIL, so the Python objects that it has dropped are freed here.
                Finalizer.Instance.Collect();
                return action();
            }
            catch (PythonException error)
            {
                throw new PythonErrorException(error);
            }
        }
        finally
        {
            gate.Leave();
        }
    }

    /// <summary>Calls a function of epsf_net._bridge.</summary>
    internal PythonObject Call(string function, params object[] arguments) => WithGil(() =>
    {
        using var bridge = Py.Import("epsf_net._bridge");
        var converted = Array.ConvertAll(arguments, argument => Unwrapped(argument).ToPython());
        try
        {
            return new PythonObject(this, bridge.InvokeMethod(function, converted));
        }
        finally
        {
            Array.ForEach(converted, argument => argument.Dispose());
        }
    });

    private static object? Unwrapped(object? value) => value is PythonObject wrapper ? wrapper.Inner : value;

    /// <summary>Starts Python, waits without the GIL until it is asked to stop, and then ends Python.</summary>
    private void RunMainThread(TaskCompletionSource<PyModule> started)
    {
        nint threadState;
        try
        {
            var module = Interpreter.Start(Installation);
            threadState = PythonEngine.BeginAllowThreads();
            started.SetResult(module);
        }
        catch (Exception error)
        {
            var message = $"Python could not be started from {Installation.Library}: {error.Message}";
            started.SetException(new InvalidOperationException(message, error));
            return;
        }

        stopRequest.Task.Wait();
        PythonEngine.EndAllowThreads(threadState);
        Interpreter.RunExitSteps();

        // Daemon threads may still be running, and need the GIL.
        PythonEngine.BeginAllowThreads();
    }
}
