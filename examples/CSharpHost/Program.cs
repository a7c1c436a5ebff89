// Embeds Python, and compares the core with its photutils: on the FITS frames given, or else on simulated stars.
using Epsf.Fitting;
using Epsf.PyBridge;

try
{
    using var python = PythonHost.Start();
    Console.WriteLine($"Embedded {python.Installation.Executable}, with photutils {python.Photutils.Version}.\n");
    var stars = args.Length == 0 ? SimulateStars(python) : python.Photutils.FindStars(args);
    Console.WriteLine(python.Photutils.Compare(stars));
    return 0;
}
catch (Exception error) when (error is FileNotFoundException or PythonErrorException or ArgumentException)
{
    Console.Error.WriteLine(error.Message);
    return 1;
}

static Star[] SimulateStars(PythonHost python)
{
    python.Execute("""
        from epsf_net import synthetic

        epsf = synthetic.CircularGaussianEPSF(sigma=0.5, fill_factor=0.8)
        stars, _ = synthetic.simulate_stars(epsf, 15, size=9, dithers=synthetic.uniform_dithers(2), seed=1)
        """);
    using var stars = python.Evaluate("stars");
    return python.Photutils.ToStars(stars);
}
