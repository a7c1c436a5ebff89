using System.Reflection;
using Epsf.Abi;
using Epsf.Interpolation;
using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>Starts and ends the Python interpreter itself. One thread must do both.</summary>
internal static class Interpreter
{
    // This makes the embedded Python behave like its program, and lets it import the core's types.
    // epsf_net looks for sys.epsf_net_host, and then calls this process's core, so it needs no native library.
    private const string SetupScript = """
        import os, sys, threading, clr
        sys.path[:] = dict.fromkeys([*folders, *sys.path])
        sys.executable = program
        sys.epsf_net_host = (os.getpid(), address_of_find)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.reconfigure(line_buffering=True, encoding="utf-8")
        clr.AddReference(core)
        """;

    // This does what Python does at its own exit, except that it frees nothing.
    private const string ExitScript = """
        import atexit, gc, io, threading
        threading._shutdown()
        atexit._run_exitfuncs()
        for file in gc.get_objects():
            if issubclass(type(file), io.IOBase):
                try:
                    file.flush()
                except (OSError, ValueError):
                    pass
        """;

    /// <summary>Starts Python, and returns its __main__ module. The calling thread then holds the GIL.</summary>
    public static PyModule Start(PythonInstallation installation)
    {
        Runtime.PythonDLL = installation.Library;
        PythonEngine.ProgramName = installation.Executable;

        // If pythonnet's shutdown cannot be prevented, it needs a formatter. .NET no longer has its default one.
        RuntimeData.FormatterType = typeof(NoopFormatter);
        PythonEngine.Initialize();
        PreventShutdownAtExit();

        string[] folders = [Path.Combine(AppContext.BaseDirectory, "python"), .. installation.SearchPath];
        using var setup = Py.CreateScope();
        setup.Set("folders", folders);
        setup.Set("program", installation.Executable);
        setup.Set("core", typeof(EpsfModel).Assembly.GetName().Name);
        setup.Set("address_of_find", (long)ManagedExports.AddressOfFind);
        setup.Exec(SetupScript);
        return (PyModule)Py.Import("__main__");
    }

    /// <summary>Waits for Python's threads, runs its atexit functions and flushes its files. Needs the GIL.</summary>
    public static void RunExitSteps()
    {
        try
        {
            PythonEngine.Exec(ExitScript);
        }
        catch (PythonException error)
        {
            Console.Error.WriteLine(error.Format());
        }
    }

    /// <summary>
    /// pythonnet shuts the interpreter down when the process exits, and that aborts the process if a daemon thread is
    /// calling .NET. So its private handler is removed, and the interpreter is left in memory.
    /// </summary>
    private static void PreventShutdownAtExit()
    {
        var handler = typeof(PythonEngine).GetMethod("OnProcessExit", BindingFlags.NonPublic | BindingFlags.Static);
        AppDomain.CurrentDomain.ProcessExit -= handler?.CreateDelegate<EventHandler>();
    }
}
