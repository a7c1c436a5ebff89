using Epsf.Building;
using Epsf.Comparing;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.PyBridge;

/// <summary>The embedded Python's photutils, in the core's types.</summary>
public sealed class Photutils
{
    private readonly PythonHost host;

    internal Photutils(PythonHost host) => this.host = host;

    /// <summary>Its version.</summary>
    public string Version
    {
        get
        {
            using var version = host.Evaluate("__import__('photutils').__version__");
            return version.As<string>();
        }
    }

    /// <summary>The views of an EPSFStars, in the order of its all_stars, with their links.</summary>
    public Star[] ToStars(PythonObject stars)
    {
        using var parts = host.Call("flattened", stars);
        using PythonObject rows = parts.Item(0), pixels = parts.Item(1), weights = parts.Item(2);
        return StarRows.Read(host.Arrays.ToGrid(rows), host.Arrays.Borrow(pixels), host.Arrays.Borrow(weights));
    }

    /// <summary>An EPSFStars. The views of a linked star come together, each with a WCS that holds near it.</summary>
    public PythonObject ToPython(IReadOnlyList<Star> stars)
    {
        var parts = StarRows.Write(stars);
        using PythonObject rows = host.Arrays.ToPython(parts.Rows), pixels = host.Arrays.ToPython(parts.Pixels), weights = host.Arrays.ToPython(parts.Weights);
        return host.Call("stars_of", rows, pixels, weights);
    }

    /// <summary>The bicubic spline through the table of an ImagePSF, or of an EPSFModel before photutils 2.</summary>
    public EpsfModel ToModel(PythonObject imagePsf)
    {
        using var parts = host.Call("table_of", imagePsf);
        using var values = parts.Item(0);
        return new(host.Arrays.ToGrid(values), new(parts.Get<int>(1), parts.Get<int>(2)), origin: new Point(parts.Get<double>(3), parts.Get<double>(4)));
    }

    /// <summary>photutils' image model of a centred table, such as a build's.</summary>
    public PythonObject ToPython(Grid epsf, Shape oversampling)
    {
        using var values = host.Arrays.ToPython(epsf);
        return host.Call("model_of", values, oversampling.Y, oversampling.X);
    }

    /// <summary>A FITS file's image, read by astropy, as a numpy array with NaN for its bad pixels.</summary>
    public PythonObject ReadImage(string path) => host.Call("image_of", path);

    /// <summary>Cuts stars from a sky-subtracted array or NDData, with photutils' extract_stars.</summary>
    public Star[] ExtractStars(PythonObject image, IReadOnlyList<Point> positions, int size)
    {
        ArgumentOutOfRangeException.ThrowIfZero(positions.Count);
        using var places = host.Arrays.ToPython(Grid.Tabulate(new(positions.Count, 2), (i, axis) => axis == 0 ? positions[i].X : positions[i].Y));
        using var stars = host.Call("extracted", image, places, size);
        return ToStars(stars);
    }

    /// <summary>Finds, links, chooses and cuts out the stars of FITS frames, as `epsf compare` does. It needs epsf-net's native library.</summary>
    public Star[] FindStars(params IReadOnlyList<string> paths)
    {
        using var stars = host.Call("found", [.. paths]);
        return ToStars(stars);
    }

    /// <summary>Runs photutils' EPSFBuilder, with its defaults.</summary>
    public EpsfModel Build(IReadOnlyList<Star> stars, Shape oversampling)
    {
        using var given = ToPython(stars);
        using var model = host.Call("built", given, oversampling.Y, oversampling.X);
        return ToModel(model);
    }

    /// <summary>Runs photutils' EPSFFitter with an ImagePSF. The fits are in the order of the stars, and have only a flux, a centre and a status.</summary>
    public StarFit[] Fit(PythonObject imagePsf, IReadOnlyList<Star> stars, int box = 5)
    {
        using var given = ToPython(stars);
        using var fitted = host.Call("fitted", imagePsf, given, box);
        using var parts = host.Call("flattened", fitted);
        using var table = parts.Item(0);
        var (rows, owners, fits) = (host.Arrays.ToGrid(table), Entry.Owners(stars), new StarFit[stars.Count]);
        foreach (var (row, star) in Enumerable.Range(0, stars.Count).OrderBy(star => owners[star]).Index())
        {
            fits[star] = StarRows.Fit(rows, row);
        }

        return fits;
    }

    /// <summary>Runs photutils and each of the core's methods on some stars, as Python's compare does.</summary>
    public Comparison Compare(IReadOnlyList<Star> stars, int oversampling = 4)
    {
        var steps = new Shape(oversampling, oversampling);
        Entry[] ours =
        [
            Entry.Of("joint", stars, some => EpsfBuilder.Solve(some, new() { Oversampling = steps }).Model),
            Stacked("paper", BuildOptions.Paper),
            Stacked("photutils", BuildOptions.Photutils),
        ];
        return Comparison.Of(stars, Entry.Of($"photutils {Version}", stars, some => Build(some, steps)), ours);

        Entry Stacked(string name, BuildOptions options) =>
            Entry.Of(name, stars, some => new EpsfModel(EpsfBuilder.Build(some, options with { Oversampling = steps }).Epsf, steps, options.Interpolator));
    }
}
