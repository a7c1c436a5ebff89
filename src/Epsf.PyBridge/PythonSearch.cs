namespace Epsf.PyBridge;

/// <summary>Looks for a Python to embed, in the order that <see cref="PythonInstallation.Find"/> describes.</summary>
internal static class PythonSearch
{
    private const string LibraryVariable = "PYTHONNET_PYDLL";

    // Where the program can be, relative to a folder of the PATH or to an environment's folder.
    private static readonly string[] ProgramNames =
        ["python3", "python", "bin/python3", "python.exe", "Scripts/python.exe"];

    /// <param name="path">A Python's program, its shared library, the folder of an environment, or null.</param>
    /// <param name="variable">Reads an environment variable.</param>
    public static PythonInstallation Find(string? path, Func<string, string?> variable)
    {
        var named = path ?? NullIfEmpty(variable(LibraryVariable));
        var library = named is not null && IsLibrary(named) ? ResolveLibrary(named) : null;
        var failures = new List<string>();
        PythonInstallation? withoutPhotutils = null;
        foreach (var program in Candidates(named, library, variable).Distinct())
        {
            var (found, fault) = PythonProbe.Run(program);
            if (found is null)
            {
                failures.Add($"{program}: {fault}");
            }
            else if (library is not null && ResolveLibrary(found.Library) != library)
            {
                failures.Add($"{program}: its library is {found.Library}");
            }
            else if (found.HasPhotutils)
            {
                return found;
            }
            else
            {
                withoutPhotutils ??= found;
            }
        }

        return withoutPhotutils ?? throw NotFound(path, named, failures);
    }

    /// <summary>The programs to try, in order.</summary>
    private static IEnumerable<string> Candidates(string? named, string? library, Func<string, string?> variable)
    {
        if (named is null)
        {
            return UsualFolders(variable).SelectMany(ProgramIn);
        }

        // A library cannot say where its packages are, so a program that uses it must be found.
        if (library is not null)
        {
            return UsualFolders(variable).Concat(FoldersAbove(library)).SelectMany(ProgramIn);
        }

        return Directory.Exists(named) ? ProgramIn(named) : [named];
    }

    private static IEnumerable<string> UsualFolders(Func<string, string?> variable)
    {
        var onPath = variable("PATH")?.Split(Path.PathSeparator) ?? [];
        string[] folders = [variable("VIRTUAL_ENV") ?? "", variable("CONDA_PREFIX") ?? "", .. onPath];
        return folders.Where(folder => folder.Length > 0);
    }

    private static IEnumerable<string> FoldersAbove(string path)
    {
        for (var folder = Path.GetDirectoryName(path); folder is not null; folder = Path.GetDirectoryName(folder))
        {
            yield return folder;
        }
    }

    /// <summary>The first Python program in a folder, or nothing.</summary>
    private static IEnumerable<string> ProgramIn(string folder) =>
        ProgramNames.Select(name => Path.Combine(folder, name)).Where(File.Exists).Take(1);

    private static bool IsLibrary(string path)
    {
        var name = Path.GetFileName(path);
        return name.StartsWith("libpython", StringComparison.Ordinal)
            || name.EndsWith(".dll", StringComparison.OrdinalIgnoreCase);
    }

    /// <summary>The full path of a library, with any symbolic link followed.</summary>
    private static string ResolveLibrary(string path)
    {
        if (!File.Exists(path))
        {
            throw new FileNotFoundException($"There is no Python library {path}.", path);
        }

        return File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? Path.GetFullPath(path);
    }

    private static string? NullIfEmpty(string? text) => string.IsNullOrEmpty(text) ? null : text;

    private static FileNotFoundException NotFound(string? path, string? named, List<string> failures)
    {
        var where = (path, named) switch
        {
            (_, null) => "in VIRTUAL_ENV, CONDA_PREFIX or the PATH",
            (null, _) => $"for {named}, which {LibraryVariable} names",
            _ => $"for {named}",
        };
        var details = failures.Count > 0
            ? "These were tried:\n  " + string.Join("\n  ", failures)
            : "There is no python3 or python there.";
        return new FileNotFoundException($"No Python that can be embedded was found {where}. {details}");
    }
}
