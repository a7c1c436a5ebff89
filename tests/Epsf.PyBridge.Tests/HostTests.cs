using System.Diagnostics;

namespace Epsf.PyBridge.Tests;

[Collection(nameof(Embedded))]
public class HostTests(Embedded python)
{
    private readonly PythonHost host = python.Host;

    [Fact]
    public void AnExceptionKeepsItsTraceback()
    {
        const string Code = """
            def inner():
                raise KeyError('lost')
            inner()
            """;

        var error = Assert.Throws<PythonErrorException>(() => host.Execute(Code));

        Assert.Equal("KeyError", error.PythonType);
        Assert.Contains("line 2, in inner", error.Traceback);
        Assert.Contains("lost", error.Message);
    }

    [Fact]
    public void PythonReachesTheCoresOwnObjects()
    {
        var grid = new Grid(new(2, 2));
        host.Set("grid", grid);

        host.Execute("import clr\nfrom Epsf.Numerics import Point\ngrid.Shape.X");

        Assert.Equal(new Point(3, 2), python.Value<Point>("Point(3, grid.Shape.X)"));
        Assert.Equal(1, python.Value<double>("float(epsf_net.smoothing_kernel(5, 4).sum())"), 1e-12);
    }

    [Fact]
    public void CodeRunsInMainAndItsNumbersConvert()
    {
        host.Execute("import pickle\nclass Mine:\n    count = np.int64(3)");

        Assert.Equal(3, python.Value<int>("pickle.loads(pickle.dumps(Mine())).count"));
    }

    [Fact]
    public void ASecondStartIsRefused()
    {
        var error = Assert.Throws<InvalidOperationException>(() => PythonHost.Start());

        Assert.Contains("only once", error.Message);
    }

    [Fact]
    public void APythonIsFoundByItsProgramItsLibraryOrItsEnvironment()
    {
        var running = host.Installation;
        var folder = Path.GetDirectoryName(running.Executable);

        var byProgram = PythonSearch.Find(running.Executable, _ => null);
        var byLibrary = FindWith(new() { ["PYTHONNET_PYDLL"] = running.Library, ["PATH"] = folder });
        var byEnvironment = FindWith(new() { ["CONDA_PREFIX"] = Path.GetDirectoryName(folder) });

        Assert.True(running.HasPhotutils);
        Assert.Equal(running.Library, byProgram.Library);
        Assert.Equal(running.Library, byLibrary.Library);
        Assert.Equal(running.Library, byEnvironment.Library);
    }

    [Fact]
    public void OneWithPhotutilsIsPreferredToTheActiveVenv()
    {
        var program = host.Installation.Executable;
        var venv = Directory.CreateTempSubdirectory();
        Process.Start(program, ["-m", "venv", "--without-pip", venv.FullName]).WaitForExit();

        var alone = FindWith(new() { ["VIRTUAL_ENV"] = venv.FullName });
        var chosen = FindWith(new() { ["VIRTUAL_ENV"] = venv.FullName, ["PATH"] = Path.GetDirectoryName(program) });
        venv.Delete(recursive: true);

        Assert.StartsWith(venv.FullName, alone.Executable);
        Assert.False(alone.HasPhotutils);
        Assert.True(chosen.HasPhotutils);
    }

    [Fact]
    public void AFailedSearchSaysWhatWasTried()
    {
        var folder = Directory.CreateTempSubdirectory();
        File.WriteAllText(Path.Combine(folder.FullName, "python3"), "");

        var error = Assert.Throws<FileNotFoundException>(() => FindWith(new() { ["PATH"] = folder.FullName }));
        folder.Delete(recursive: true);

        Assert.Contains($"{folder.FullName}/python3: it cannot be run", error.Message);
    }

    /// <summary>Searches as if these were the only environment variables.</summary>
    private static PythonInstallation FindWith(Dictionary<string, string?> variables) =>
        PythonSearch.Find(path: null, variables.GetValueOrDefault);
}
