using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>An exception that was raised in Python. Its message ends with the traceback.</summary>
public sealed class PythonErrorException : Exception
{
    /// <summary>The caller must hold the GIL. Only text is kept, so this exception can be used without it.</summary>
    internal PythonErrorException(PythonException error)
        : base($"{error.Type.Name}: {error.Message}\n{error.Format()}")
    {
        PythonType = error.Type.Name;
        Traceback = error.Format();
    }

    /// <summary>The name of its class, such as ValueError.</summary>
    public string PythonType { get; }

    /// <summary>The traceback, as Python prints it.</summary>
    public string Traceback { get; }
}
