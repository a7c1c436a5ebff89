using Epsf.Building;
using Epsf.Comparing;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Joint;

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
        using var rows = parts.Item(0);
        using var pixels = parts.Item(1);
        using var weights = parts.Item(2);
        return StarRows.Read(host.Arrays.ToGrid(rows), host.Arrays.Borrow(pixels), host.Arrays.Borrow(weights));
    }

    /// <summary>
    /// An EPSFStars. The views of a linked star come together, each with a WCS that is valid near it.
    /// </summary>
    public PythonObject ToPython(IReadOnlyList<Star> stars)
    {
        var parts = StarRows.Write(stars);
        using var rows = host.Arrays.ToPython(parts.Rows);
        using var pixels = host.Arrays.ToPython(parts.Pixels);
        using var weights = host.Arrays.ToPython(parts.Weights);
        return host.Call("stars_of", rows, pixels, weights);
    }

    /// <summary>The bicubic spline through the table of an ImagePSF, or of an EPSFModel before photutils 2.</summary>
    public EpsfModel ToModel(PythonObject imagePsf)
    {
        using var parts = host.Call("table_of", imagePsf);
        using var values = parts.Item(0);
        var oversampling = new Shape(Y: parts.Get<int>(1), X: parts.Get<int>(2));
        var origin = new Point(X: parts.Get<double>(3), Y: parts.Get<double>(4));
        return new EpsfModel(host.Arrays.ToGrid(values), oversampling, origin: origin);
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
        var table = new Grid(rows: positions.Count, columns: 2);
        foreach (var (row, position) in positions.Index())
        {
            table[row, 0] = position.X;
            table[row, 1] = position.Y;
        }

        using var places = host.Arrays.ToPython(table);
        using var stars = host.Call("extracted", image, places, size);
        return ToStars(stars);
    }

    /// <summary>
    /// Finds, links, chooses and cuts out the stars of FITS frames, as `epsf compare` does. It needs epsf-net's native
    /// library.
    /// </summary>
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

    /// <summary>
    /// Runs photutils' EPSFFitter with an ImagePSF. The fits are in the order of the stars, and have only a flux, a
    /// centre and a status.
    /// </summary>
    public StarFit[] Fit(PythonObject imagePsf, IReadOnlyList<Star> stars, int box = 5)
    {
        using var given = ToPython(stars);
        using var fitted = host.Call("fitted", imagePsf, given, box);
        using var parts = host.Call("flattened", fitted);
        using var table = parts.Item(0);
        var rows = host.Arrays.ToGrid(table);

        // Python has put the views of each star together. This undoes that.
        var owners = Entry.Owners(stars);
        var viewOfRow = Enumerable.Range(0, stars.Count).OrderBy(view => owners[view]);
        var fits = new StarFit[stars.Count];
        foreach (var (row, view) in viewOfRow.Index())
        {
            fits[view] = StarRows.ReadFit(rows.Row(row));
        }

        return fits;
    }

    /// <summary>Runs photutils and each of the core's methods on some stars, as Python's compare does.</summary>
    public Comparison Compare(IReadOnlyList<Star> stars, int oversampling = 4)
    {
        var steps = new Shape(oversampling, oversampling);
        var jointOptions = new JointOptions { Oversampling = steps };
        Entry[] ours =
        [
            Entry.Of("joint", stars, some => EpsfBuilder.Solve(some, jointOptions).Model),
            Entry.Of("paper", stars, some => Stack(some, BuildOptions.Paper with { Oversampling = steps })),
            Entry.Of("photutils", stars, some => Stack(some, BuildOptions.Photutils with { Oversampling = steps })),
        ];
        var peer = Entry.Of($"photutils {Version}", stars, some => Build(some, steps));
        return Comparison.Of(stars, peer, ours);
    }

    private static EpsfModel Stack(IReadOnlyList<Star> stars, BuildOptions options) =>
        new(EpsfBuilder.Build(stars, options).Epsf, options.Oversampling, options.Interpolator);
}
