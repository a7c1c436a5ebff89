using System.ComponentModel;
using System.Diagnostics;
using System.Text.Json;
using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>A Python that can be embedded.</summary>
/// <param name="Executable">Its program.</param>
/// <param name="Library">Its shared library.</param>
/// <param name="HasPhotutils">Whether photutils is installed in it.</param>
public sealed record PythonInstallation(string Executable, string Library, bool HasPhotutils)
{
    private const int ProbeSeconds = 30;

    private const string Probe = """
        import importlib.util, json, os, sys, sysconfig
        sys.path.pop(0)
        value, (major, minor) = sysconfig.get_config_var, sys.version_info[:2]
        folders = [value("LIBDIR"), value("LIBPL"), os.path.join(sys.base_prefix, "lib"), sys.base_prefix]
        names = [f"libpython{major}.{minor}{end}" for end in (".so.1.0", ".so", ".dylib")] + [f"python{major}{minor}.dll"]
        files = [os.path.join(folder, name) for name in names for folder in folders if folder]
        library = next((os.path.realpath(file) for file in files if os.path.isfile(file)), None)
        print(json.dumps([sys.executable, library, f"{major}.{minor}", importlib.util.find_spec("photutils") is not None, sys.path]))
        """;

    internal string[] SearchPath { get; private init; } = [];

    /// <summary>
    /// Finds a Python. It is the one given, or else the one of PYTHONNET_PYDLL. Otherwise the active venv, the active
    /// conda environment and each folder of the PATH are tried, and the first with photutils is preferred.
    /// </summary>
    /// <param name="path">A Python's program, its shared library, or the folder of an environment.</param>
    /// <exception cref="FileNotFoundException">None fits. The message says what was tried.</exception>
    public static PythonInstallation Find(string? path = null) => Find(path, Environment.GetEnvironmentVariable);

    internal static PythonInstallation Find(string? path, Func<string, string?> variable)
    {
        var named = path ?? (variable("PYTHONNET_PYDLL") is { Length: > 0 } set ? set : null);
        var library = named is not null && IsLibrary(named) ? Resolved(named) : null;
        string[] folders = [variable("VIRTUAL_ENV") ?? "", variable("CONDA_PREFIX") ?? "", .. variable("PATH")?.Split(Path.PathSeparator) ?? []];
        var programs = named is null ? folders.SelectMany(Programs)
            : library is not null ? folders.Concat(Above(library)).SelectMany(Programs)
            : Directory.Exists(named) ? Programs(named) : [named];

        var (tried, fallback) = (new List<string>(), (PythonInstallation?)null);
        foreach (var program in programs.Distinct())
        {
            var (found, fault) = Ask(program);
            if (found is null || (library is not null && Resolved(found.Library) != library))
            {
                tried.Add($"{program}: {fault ?? $"its library is {found!.Library}"}");
            }
            else if (found.HasPhotutils)
            {
                return found;
            }
            else
            {
                fallback ??= found;
            }
        }

        var wanted = named is null ? "in VIRTUAL_ENV, CONDA_PREFIX or the PATH" : $"for {named}{(path is null ? ", which PYTHONNET_PYDLL names" : "")}";
        return fallback ?? throw new FileNotFoundException(string.Join("\n  ", [$"No Python that can be embedded was found {wanted}.{(tried.Count > 0 ? " These were tried:" : " There is no python3 or python there.")}", .. tried]));
    }

    private static bool IsLibrary(string path) => Path.GetFileName(path) is var name
        && (name.StartsWith("libpython", StringComparison.Ordinal) || name.EndsWith(".dll", StringComparison.OrdinalIgnoreCase));

    private static string Resolved(string path) => File.Exists(path)
        ? File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? Path.GetFullPath(path)
        : throw new FileNotFoundException($"There is no Python library {path}.", path);

    private static IEnumerable<string> Above(string path) => Path.GetDirectoryName(path) is { } folder ? [folder, .. Above(folder)] : [];

    private static IEnumerable<string> Programs(string folder) => folder.Length == 0 ? []
        : ((string[])["python3", "python", "bin/python3", "python.exe", "Scripts/python.exe"]).Select(name => Path.Combine(folder, name)).Where(File.Exists).Take(1);

    private static (PythonInstallation? Found, string? Fault) Ask(string program)
    {
        try
        {
            using var process = Process.Start(new ProcessStartInfo(program, ["-c", Probe]) { RedirectStandardInput = true, RedirectStandardOutput = true, RedirectStandardError = true })!;
            process.StandardInput.Close();
            var (output, errors) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
            if (!process.WaitForExit(TimeSpan.FromSeconds(ProbeSeconds)))
            {
                process.Kill(entireProcessTree: true);
                return (null, "it did not answer");
            }

            if (process.ExitCode != 0)
            {
                return (null, $"it failed: {errors.Result.Trim().Split('\n')[^1]}");
            }

            using var document = JsonDocument.Parse(output.Result.Trim().Split('\n')[^1]);
            var answer = document.RootElement;
            var version = Version.Parse(answer[2].GetString()!);
            return version < new Version(3, 11) || !PythonEngine.IsSupportedVersion(version) ? (null, $"version {version} is not supported")
                : answer[1].GetString() is not { } library ? (null, "it has no shared library. On Debian, install libpython3-dev")
                : (new(answer[0].GetString()!, library, answer[3].GetBoolean()) { SearchPath = [.. answer[4].EnumerateArray().Select(folder => folder.GetString()!)] }, null);
        }
        catch (Exception error) when (error is Win32Exception or JsonException or InvalidOperationException or IOException)
        {
            return (null, error is Win32Exception ? "it cannot be run" : "it is not a Python");
        }
    }
}
