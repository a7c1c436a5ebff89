using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>An exception that was raised in Python. Its message ends with the traceback.</summary>
public sealed class PythonErrorException : Exception
{
    /// <summary>The caller holds the GIL. Nothing of the original is kept, so this one can be used without it.</summary>
    internal PythonErrorException(PythonException error)
        : base($"{error.Type.Name}: {error.Message}\n{error.Format()}") => (PythonType, Traceback) = (error.Type.Name, error.Format());

    /// <summary>The name of its class, such as ValueError.</summary>
    public string PythonType { get; }

    /// <summary>The traceback, as Python prints it.</summary>
    public string Traceback { get; }
}
