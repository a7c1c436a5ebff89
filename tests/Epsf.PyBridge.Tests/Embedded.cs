[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace Epsf.PyBridge.Tests;

/// <summary>The one Python of the test process.</summary>
public sealed class Embedded : IDisposable
{
    public Embedded() => Host.Execute("""
        import numpy as np, photutils.psf, epsf_net
        from epsf_net import synthetic

        def simulated(count, frames=3):
            dithers = synthetic.random_dithers(frames, 0) if frames > 1 else None
            epsf = synthetic.CircularGaussianEPSF(sigma=0.6)
            stars, _ = synthetic.simulate_stars(epsf, count, size=9, dithers=dithers, seed=0)
            return stars
        """);

    public PythonHost Host { get; } = PythonHost.Start();

    public T Value<T>(string expression)
    {
        using var value = Host.Evaluate(expression);
        return value.As<T>();
    }

    public void Dispose() => Host.Dispose();
}

[CollectionDefinition(nameof(Embedded))]
public sealed class SharingPython : ICollectionFixture<Embedded>;
