namespace Epsf.PyBridge;

/// <summary>A Python that can be embedded.</summary>
/// <param name="Executable">Its program.</param>
/// <param name="Library">Its shared library.</param>
/// <param name="HasPhotutils">Whether photutils is installed in it.</param>
public sealed record PythonInstallation(string Executable, string Library, bool HasPhotutils)
{
    /// <summary>Its sys.path when it runs as a program.</summary>
    internal string[] SearchPath { get; init; } = [];

    /// <summary>
    /// Finds a Python. It is the one given, or else the one of PYTHONNET_PYDLL. Otherwise the active venv, the active
    /// conda environment and each folder of the PATH are tried, and the first with photutils is preferred.
    /// </summary>
    /// <param name="path">A Python's program, its shared library, or the folder of an environment.</param>
    /// <exception cref="FileNotFoundException">None fits. The message says what was tried.</exception>
    public static PythonInstallation Find(string? path = null) =>
        PythonSearch.Find(path, Environment.GetEnvironmentVariable);
}
