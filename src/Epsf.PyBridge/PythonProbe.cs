using System.ComponentModel;
using System.Diagnostics;
using System.Text.Json;
using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>Either a Python that can be embedded, or the reason why a program is not one.</summary>
internal readonly record struct ProbeResult(PythonInstallation? Found, string? Fault);

/// <summary>Runs a program, and asks it whether it is a Python that can be embedded.</summary>
internal static class PythonProbe
{
    private const string Script = """
        import importlib.util, json, os, sys, sysconfig

        sys.path.pop(0)  # With -c, this is the current folder.
        version = "{}.{}".format(*sys.version_info)
        folders = [
            sysconfig.get_config_var("LIBDIR"),
            sysconfig.get_config_var("LIBPL"),
            os.path.join(sys.base_prefix, "lib"),
            sys.base_prefix,
        ]
        names = [f"libpython{version}{ending}" for ending in (".so.1.0", ".so", ".dylib")]
        names.append("python{}{}.dll".format(*sys.version_info))
        files = [os.path.join(folder, name) for name in names for folder in folders if folder]
        libraries = [os.path.realpath(file) for file in files if os.path.isfile(file)]
        answer = dict(
            executable=sys.executable,
            library=libraries[0] if libraries else None,
            version=version,
            has_photutils=importlib.util.find_spec("photutils") is not None,
            search_path=sys.path,
        )
        print(json.dumps(answer))
        """;

    // Python starts in well under a second, but a busy machine or a network disk can be far slower.
    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(30);

    // The Python package needs this version.
    private static readonly Version OldestVersion = new(3, 11);

    public static ProbeResult Run(string program)
    {
        try
        {
            return RunScript(program);
        }
        catch (Win32Exception)
        {
            return Failure("it cannot be run");
        }
        catch (Exception error)
            when (error is JsonException or KeyNotFoundException or InvalidOperationException or IOException)
        {
            return Failure("it is not a Python");
        }
    }

    private static ProbeResult RunScript(string program)
    {
        var command = new ProcessStartInfo(program, ["-c", Script])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        using var process = Process.Start(command)!;
        process.StandardInput.Close();
        var output = process.StandardOutput.ReadToEndAsync();
        var errors = process.StandardError.ReadToEndAsync();
        if (!process.WaitForExit(Timeout))
        {
            process.Kill(entireProcessTree: true);
            return Failure("it did not answer");
        }

        if (process.ExitCode != 0)
        {
            return Failure($"it failed: {LastLine(errors.Result)}");
        }

        // Code that runs as Python starts may have printed lines of its own first.
        using var document = JsonDocument.Parse(LastLine(output.Result));
        return ReadAnswer(document.RootElement);
    }

    private static ProbeResult ReadAnswer(JsonElement answer)
    {
        var version = Version.Parse(answer.GetProperty("version").GetString()!);
        if (version < OldestVersion || !PythonEngine.IsSupportedVersion(version))
        {
            return Failure($"version {version} is not supported");
        }

        if (answer.GetProperty("library").GetString() is not { } library)
        {
            return Failure("it has no shared library. On Debian, install libpython3-dev");
        }

        var executable = answer.GetProperty("executable").GetString()!;
        var hasPhotutils = answer.GetProperty("has_photutils").GetBoolean();
        var found = new PythonInstallation(executable, library, hasPhotutils)
        {
            SearchPath = [.. answer.GetProperty("search_path").EnumerateArray().Select(folder => folder.GetString()!)],
        };
        return new ProbeResult(found, Fault: null);
    }

    private static ProbeResult Failure(string fault) => new(Found: null, fault);

    private static string LastLine(string text) => text.Trim().Split('\n')[^1];
}
