using Epsf.Interpolation;
using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>The process's embedded Python. Every member takes the GIL itself, and works from any thread.</summary>
public sealed class PythonHost : IDisposable
{
    private static readonly Lock Starting = new();
    private static bool hasStarted;

    // Calls hold this to read, and stopping holds it to write, so Python never stops under a call.
    private readonly ReaderWriterLockSlim calls = new(LockRecursionPolicy.SupportsRecursion);
    private readonly TaskCompletionSource stopping = new();
    private readonly Thread main;
    private PyModule scope = null!;

    private PythonHost(PythonInstallation installation)
    {
        (Installation, Arrays, Photutils) = (installation, new(this), new(this));

        // Python must be stopped by the thread that started it, and a caller's may be gone by then.
        var started = new TaskCompletionSource();
        main = new(() => Live(started)) { IsBackground = true, Name = "Python" };
        main.Start();
        started.Task.GetAwaiter().GetResult();
    }

    /// <summary>The Python that is running.</summary>
    public PythonInstallation Installation { get; }

    /// <summary>numpy's arrays, to and from the core's.</summary>
    public NumpyArrays Arrays { get; }

    /// <summary>photutils' stars, models, builder and fitter.</summary>
    public Photutils Photutils { get; }

    /// <summary>Starts Python. That can be done once in a process, since numpy cannot be loaded twice.</summary>
    /// <param name="path">As for <see cref="PythonInstallation.Find(string?)"/>.</param>
    /// <exception cref="FileNotFoundException">No Python fits. The message says what was tried.</exception>
    /// <exception cref="InvalidOperationException">Python has been started before.</exception>
    public static PythonHost Start(string? path = null)
    {
        lock (Starting)
        {
            if (hasStarted || PythonEngine.IsInitialized)
            {
                throw new InvalidOperationException("Python can be started only once in a process. Keep the first PythonHost for as long as it is needed.");
            }

            var installation = PythonInstallation.Find(path);
            hasStarted = true;
            return new(installation);
        }
    }

    /// <summary>Runs statements. The names that they make last until Python stops.</summary>
    /// <exception cref="PythonErrorException">They raised an exception.</exception>
    public void Execute(string code) => WithGil(() => scope.Exec(code));

    /// <summary>Evaluates an expression.</summary>
    /// <exception cref="PythonErrorException">It raised an exception.</exception>
    public PythonObject Evaluate(string expression) => WithGil(() => new PythonObject(this, scope.Eval(expression)));

    /// <summary>Gives a name to a <see cref="PythonObject"/>, or to any .NET object, for later code to use.</summary>
    public void Set(string name, object? value) => WithGil(() => scope.Set(name, Unwrapped(value)));

    /// <summary>Waits for the calls in progress, and stops Python. Arrays that were shared with it stay valid.</summary>
    public void Dispose()
    {
        if (calls.IsReadLockHeld)
        {
            throw new InvalidOperationException("Python cannot be stopped from code that it is running.");
        }

        calls.EnterWriteLock();
        stopping.TrySetResult();
        calls.ExitWriteLock();
        main.Join();
    }

    internal T WithGil<T>(Func<T> action)
    {
        calls.EnterReadLock();
        try
        {
            ObjectDisposedException.ThrowIf(stopping.Task.IsCompleted, this);
            using var gil = Py.GIL();
            try
            {
                // Objects that the collector has let go wait here for the GIL.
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
            calls.ExitReadLock();
        }
    }

    /// <summary>Calls a function of epsf_net._bridge.</summary>
    internal PythonObject Call(string function, params object[] arguments) => WithGil(() =>
    {
        using var bridge = Py.Import("epsf_net._bridge");
        var given = Array.ConvertAll(arguments, argument => Unwrapped(argument).ToPython());
        try
        {
            return new PythonObject(this, bridge.InvokeMethod(function, given));
        }
        finally
        {
            Array.ForEach(given, argument => argument.Dispose());
        }
    });

    private static object? Unwrapped(object? value) => value is PythonObject held ? held.Inner : value;

    private void Live(TaskCompletionSource started)
    {
        nint state;
        try
        {
            Initialize();
            state = PythonEngine.BeginAllowThreads();
        }
        catch (Exception error)
        {
            started.SetException(new InvalidOperationException($"Python could not be started from {Installation.Library}: {error.Message}", error));
            return;
        }

        started.SetResult();
        stopping.Task.Wait();
        PythonEngine.EndAllowThreads(state);
        scope.Exec("import atexit; atexit._run_exitfuncs()");
        scope.Dispose();
        PythonEngine.Shutdown();
    }

    private void Initialize()
    {
        Runtime.PythonDLL = Installation.Library;
        PythonEngine.ProgramName = Installation.Executable;

        // pythonnet's own way of saving its state at shutdown needs BinaryFormatter, which .NET has dropped.
        RuntimeData.FormatterType = typeof(NoopFormatter);
        PythonEngine.Initialize();

        using var setup = Py.CreateScope();
        setup.Set("folders", (string[])[Path.Combine(AppContext.BaseDirectory, "python"), .. Installation.SearchPath]);
        setup.Set("program", Installation.Executable);
        setup.Set("core", typeof(EpsfModel).Assembly.GetName().Name);
        setup.Exec("""
            import sys, clr
            sys.path[:] = dict.fromkeys([*folders, *sys.path])
            sys.executable = program
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.reconfigure(line_buffering=True, encoding="utf-8")
            clr.AddReference(core)
            """);
        scope = Py.CreateScope();
    }
}
