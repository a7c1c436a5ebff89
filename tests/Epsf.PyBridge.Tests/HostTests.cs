namespace Epsf.PyBridge.Tests;

[Collection(nameof(Embedded))]
public class HostTests(Embedded python)
{
    private readonly PythonHost host = python.Host;

    [Fact]
    public void AnExceptionKeepsItsTraceback()
    {
        var error = Assert.Throws<PythonErrorException>(() => host.Execute("def inner():\n    raise KeyError('lost')\ninner()"));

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
    public void ASecondStartIsRefused() => Assert.Contains("only once", Assert.Throws<InvalidOperationException>(() => PythonHost.Start()).Message);

    [Fact]
    public void APythonIsFoundByItsProgramItsLibraryOrItsEnvironment()
    {
        var running = host.Installation;
        var folder = Path.GetDirectoryName(running.Executable);

        Assert.True(running.HasPhotutils);
        Assert.Equal(running.Library, PythonInstallation.Find(running.Executable, _ => null).Library);
        Assert.Equal(running.Library, PythonInstallation.Find(null, name => name == "PYTHONNET_PYDLL" ? running.Library : name == "PATH" ? folder : null).Library);
        Assert.Equal(running.Library, PythonInstallation.Find(null, name => name == "CONDA_PREFIX" ? Path.GetDirectoryName(folder) : null).Library);
    }

    [Fact]
    public void OneWithPhotutilsIsPreferredToTheActiveVenv()
    {
        var venv = Directory.CreateTempSubdirectory();
        System.Diagnostics.Process.Start(host.Installation.Executable, ["-m", "venv", "--without-pip", venv.FullName]).WaitForExit();

        var alone = PythonInstallation.Find(null, name => name == "VIRTUAL_ENV" ? venv.FullName : null);
        var chosen = PythonInstallation.Find(null, name => name == "VIRTUAL_ENV" ? venv.FullName : name == "PATH" ? Path.GetDirectoryName(host.Installation.Executable) : null);
        venv.Delete(recursive: true);

        Assert.StartsWith(venv.FullName, alone.Executable);
        Assert.Equal((false, true), (alone.HasPhotutils, chosen.HasPhotutils));
    }

    [Fact]
    public void AFailedSearchSaysWhatWasTried()
    {
        var folder = Directory.CreateTempSubdirectory();
        File.WriteAllText(Path.Combine(folder.FullName, "python3"), "");

        var error = Assert.Throws<FileNotFoundException>(() => PythonInstallation.Find(null, name => name == "PATH" ? folder.FullName : null));
        folder.Delete(recursive: true);

        Assert.Contains($"{folder.FullName}/python3: it cannot be run", error.Message);
    }
}
