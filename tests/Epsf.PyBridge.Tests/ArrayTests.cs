using Epsf.Interpolation;
using Epsf.Photometry;

namespace Epsf.PyBridge.Tests;

[Collection(nameof(Embedded))]
public class ArrayTests(Embedded python)
{
    private readonly PythonHost host = python.Host;

    [Theory]
    [InlineData("np.arange(6.0).reshape(2, 3)")]
    [InlineData("np.arange(6).reshape(2, 3).astype('>f4')")]
    [InlineData("np.arange(6).reshape(2, 3).astype('>i2')")]
    [InlineData("np.asfortranarray(np.arange(6.0).reshape(2, 3))")]
    [InlineData("(np.arange(12.0)[::-1] / 2 - 0.5).reshape(2, 6)[::-1, ::-1][:, 1::2]")]
    public void AnyLayoutGivesTheSameGrid(string expression)
    {
        var grid = host.Arrays.ToGrid(host.Evaluate(expression));

        Assert.Equal(new Shape(2, 3), grid.Shape);
        Assert.Equal([0, 1, 2, 3, 4, 5], grid.Values.ToArray());
    }

    [Fact]
    public void MaskedValuesBecomeNaN()
    {
        var grid = host.Arrays.ToGrid(host.Evaluate("np.ma.masked_equal([[1, 2]], 2)"));

        Assert.Equal([1, double.NaN], grid.Values.ToArray());
    }

    [Fact]
    public void AnArrayThatIsNotAnImageIsRefused()
    {
        var error = Assert.Throws<PythonErrorException>(() => host.Arrays.ToGrid(host.Evaluate("np.ones(3)")));

        Assert.Contains("two-dimensional", error.Message);
    }

    [Fact]
    public void AGridIsSharedAndOutlivesItsLastReference()
    {
        var grid = new Grid(new(2, 3));
        using (var array = host.Arrays.ToPython(grid))
        {
            host.Set("shared", array);
        }

        host.Execute("row = shared[1]; del shared; row[2] = 7");
        Assert.Equal(7, grid[1, 2]);

        grid[1, 0] = 5;
        grid = null;
        GC.Collect(2, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        Assert.Equal(12, python.Value<double>("float(row.sum())"));
    }

    [Theory]
    [InlineData("f4")]
    [InlineData("f8")]
    public void AnImageIsShared(string type)
    {
        host.Execute("shape = synthetic.CircularGaussianEPSF(sigma=0.6)");
        host.Execute($"image = shape(*np.mgrid[-7:8, -7:8]).astype('{type}')");
        var table = host.Arrays.ToGrid(host.Evaluate("shape(*np.mgrid[-16:17, -16:17] / 4)"));
        var epsf = new EpsfModel(table, new Shape(4, 4));
        var image = new SkyImage(host.Arrays.ToPixels(host.Evaluate("image")));

        host.Execute("image *= 500; del image");

        // The pixels lie on gridpoints, so the only error is the round-off of single precision.
        var result = Photometer.Fit(epsf, image, [new Target(new Point(7, 7))]);
        Assert.Equal(500, result.Stars[0].Flux, 1e-3);
    }

    [Fact]
    public void TenThousandConversionsFromSeveralThreadsLeakNothing()
    {
        // Each conversion makes 80 kB on each side, so keeping even one in a hundred would show.
        ConvertInParallel(400);
        var before = MeasureMemory();

        ConvertInParallel(10_000);

        var after = MeasureMemory();
        host.Execute("tracemalloc.stop()");
        Assert.InRange(after.PythonBlocks - before.PythonBlocks, -1000, 500);
        Assert.InRange(after.ManagedBytes - before.ManagedBytes, -8e6, 4e6);
        Assert.InRange(after.PythonBytes - before.PythonBytes, -8e6, 4e6);
    }

    private void ConvertInParallel(int count) => Parallel.For(0, count, new() { MaxDegreeOfParallelism = 4 }, i =>
    {
        using var fromCore = host.Arrays.ToPython(new Grid(new Shape(100, 100)) { [3, 4] = i });
        using var fromNumpy = host.Evaluate("np.ones((100, 100))");
        Assert.Equal(i, host.Arrays.ToGrid(fromCore)[3, 4]);
        Assert.Equal(100, host.Arrays.ToPixels(fromNumpy).Shape.X);
    });

    private (long PythonBlocks, long ManagedBytes, long PythonBytes) MeasureMemory()
    {
        // What one side frees can release more on the other, so both collect several times.
        for (var round = 0; round < 3; round++)
        {
            GC.Collect();
            GC.WaitForPendingFinalizers();
            host.Execute("import gc, sys, tracemalloc; gc.collect(); tracemalloc.start()");
        }

        return (
            python.Value<long>("sys.getallocatedblocks()"),
            GC.GetTotalMemory(forceFullCollection: true),
            python.Value<long>("tracemalloc.get_traced_memory()[0]"));
    }
}
