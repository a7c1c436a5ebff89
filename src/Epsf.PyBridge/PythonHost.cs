using System.Reflection;
using Epsf.Interpolation;
using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>The process's embedded Python. Every member takes the GIL itself, and works from any thread.</summary>
public sealed class PythonHost : IDisposable
{
    private static readonly Lock Starting = new();
    private static readonly TimeSpan ExitPatience = TimeSpan.FromSeconds(10);
    private static bool hasStarted;

    // The calls in progress on this thread. Those within a call are let through while Python is stopping.
    [ThreadStatic]
    private static int depth;

    private readonly object gate = new();
    private readonly TaskCompletionSource stopping = new();
    private readonly Thread main;
    private PyModule scope = null!;
    private int calls;
    private bool isClosed;

    private PythonHost(PythonInstallation installation)
    {
        (Installation, Arrays, Photutils) = (installation, new(this), new(this));

        // Python must be stopped by the thread that started it, and a caller's may be gone by then.
        var started = new TaskCompletionSource();
        main = new(() => Live(started)) { IsBackground = true, Name = "Python" };
        main.Start();
        started.Task.GetAwaiter().GetResult();
        AppDomain.CurrentDomain.ProcessExit += (_, _) =>
        {
            stopping.TrySetResult();
            main.Join(ExitPatience);
        };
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

    /// <summary>Runs statements, in __main__. The names that they make last until Python stops.</summary>
    /// <exception cref="PythonErrorException">They raised an exception.</exception>
    public void Execute(string code) => WithGil(() => scope.Exec(code));

    /// <summary>Evaluates an expression.</summary>
    /// <exception cref="PythonErrorException">It raised an exception.</exception>
    public PythonObject Evaluate(string expression) => WithGil(() => new PythonObject(this, scope.Eval(expression)));

    /// <summary>Gives a name to a <see cref="PythonObject"/>, or to any .NET object, for later code to use.</summary>
    public void Set(string name, object? value) => WithGil(() => scope.Set(name, Unwrapped(value)));

    /// <summary>
    /// Refuses new calls, and waits for those in progress. It then ends Python as its own exit would: it waits for threads
    /// that are not daemons, and runs the atexit functions. The end of the process does the second part too.
    /// </summary>
    public void Dispose()
    {
        if (depth > 0 || Thread.CurrentThread == main)
        {
            throw new InvalidOperationException("Python cannot be stopped from code that it is running.");
        }

        lock (gate)
        {
            for (isClosed = true; calls > 0;)
            {
                Monitor.Wait(gate);
            }
        }

        stopping.TrySetResult();
        main.Join();
    }

    internal T WithGil<T>(Func<T> action)
    {
        lock (gate)
        {
            ObjectDisposedException.ThrowIf(isClosed && depth == 0, this);
            (calls, depth) = (calls + 1, depth + 1);
        }

        try
        {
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
            lock (gate)
            {
                (calls, depth) = (calls - 1, depth - 1);
                Monitor.PulseAll(gate);
            }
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
        try
        {
            PythonEngine.Exec("""
                import atexit, gc, io, threading
                threading._shutdown()
                atexit._run_exitfuncs()
                for file in gc.get_objects():
                    if issubclass(type(file), io.IOBase):
                        try:
                            file.flush()
                        except (OSError, ValueError):
                            pass
                """);
        }
        catch (PythonException error)
        {
            Console.Error.WriteLine(error.Format());
        }

        PythonEngine.BeginAllowThreads();
    }

    private void Initialize()
    {
        Runtime.PythonDLL = Installation.Library;
        PythonEngine.ProgramName = Installation.Executable;

        // The interpreter is left in memory. pythonnet's shutdown, which it runs at exit, aborts the process if a daemon
        // thread is calling .NET. Should its handler not be found, it needs a formatter that .NET still has.
        RuntimeData.FormatterType = typeof(NoopFormatter);
        PythonEngine.Initialize();
        AppDomain.CurrentDomain.ProcessExit -= typeof(PythonEngine).GetMethod("OnProcessExit", BindingFlags.NonPublic | BindingFlags.Static)?.CreateDelegate<EventHandler>();

        using var setup = Py.CreateScope();
        setup.Set("folders", (string[])[Path.Combine(AppContext.BaseDirectory, "python"), .. Installation.SearchPath]);
        setup.Set("program", Installation.Executable);
        setup.Set("core", typeof(EpsfModel).Assembly.GetName().Name);
        setup.Exec("""
            import sys, threading, clr
            sys.path[:] = dict.fromkeys([*folders, *sys.path])
            sys.executable = program
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.reconfigure(line_buffering=True, encoding="utf-8")
            clr.AddReference(core)
            """);
        scope = (PyModule)Py.Import("__main__");
    }
}
