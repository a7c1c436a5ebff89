using Epsf.Building;
using Epsf.Fitting;

namespace Epsf.PyBridge.Tests;

[Collection(nameof(Embedded))]
public class PhotutilsTests(Embedded python)
{
    private readonly PythonHost host = python.Host;
    private readonly Photutils photutils = python.Host.Photutils;

    [Fact]
    public void LinkedStarsGoBothWays()
    {
        var stars = photutils.ToStars(host.Evaluate("simulated(4)"));
        var again = photutils.ToStars(photutils.ToPython(stars));

        Assert.Equal([0, 0, 0, 1, 1, 1], stars.Take(6).Select(star => star.Link!.Star));
        foreach (var (a, b) in stars.Zip(again))
        {
            Assert.Equal(a.Flux, b.Flux);
            Assert.Equal(a.Center, b.Center);
            Assert.Equal(a.Origin, b.Origin);
            Assert.Equal(a.Frame, b.Frame);
            Assert.Equal(a.Link!.Star, b.Link!.Star);
            Assert.Equal(a.Cutout.Pixels, b.Cutout.Pixels);
            Assert.Equal(a.Cutout.Weights, b.Cutout.Weights);

            // A millionth of a pixel, in degrees.
            Assert.Equal(0, (a.Link.Up - b.Link.Up).Length + (a.Link.Left - b.Link.Left).Length, 1e-10);
        }
    }

    [Fact]
    public void AModelGoesBothWays()
    {
        var oversampling = new Shape(4, 3);
        var stars = photutils.ToStars(host.Evaluate("simulated(20)"));
        var table = EpsfBuilder.Solve(stars, new() { Oversampling = oversampling }).Epsf;
        host.Set("model", photutils.ToPython(table, oversampling));

        var value = photutils.ToModel(host.Evaluate("model")).ValueAt(new(0.3, -0.6));

        var inPython = python.Value<double>("float(model.evaluate(np.array([0.3]), np.array([-0.6]), 1, 0, 0)[0])");
        var truth = python.Value<double>("float(synthetic.CircularGaussianEPSF(sigma=0.6)(0.3, -0.6))");

        // The two splines differ by round-off. Both differ from the truth by the noise of the build.
        Assert.Equal(inPython, value, 1e-12);
        Assert.Equal(truth, value, 2e-3);
    }

    [Fact]
    public async Task BothFittersAgreeFromSeveralThreads()
    {
        // The views of a star need not be together.
        Star[] stars = [.. photutils.ToStars(host.Evaluate("simulated(8)")).OrderBy(star => star.Frame)];
        using var model = photutils.ToPython(EpsfBuilder.Solve(stars).Epsf, new(4, 4));
        var ours = StarFitter.Fit(photutils.ToModel(model), stars, new(5, 5), FitOptions.Plain);

        var runs = await Task.WhenAll(Enumerable.Range(0, 3).Select(_ => Task.Run(() => photutils.Fit(model, stars))));

        foreach (var (a, b) in runs.SelectMany(theirs => ours.Zip(theirs)))
        {
            // Older versions of photutils weigh the pixels in another way, which moves a fit by part of its noise.
            Assert.Equal(1, a.Flux / b.Flux, 0.01);
            Assert.Equal(0, (a.Center - b.Center).Length, 0.01);
        }
    }

    [Fact]
    public void StarsAreReadFromFits()
    {
        var file = Path.Combine(Directory.CreateTempSubdirectory().FullName, "frame.fits");
        host.Set("file", file);
        host.Execute("""
            from astropy.io import fits
            epsf = synthetic.CircularGaussianEPSF(sigma=0.7)
            (frame,), truth = synthetic.simulate_frames(epsf, 12, shape=200, sky=0, seed=2)
            fits.writeto(file, frame.data.astype("f4"))
            """);

        var found = photutils.FindStars(file);
        var positions = Array.ConvertAll(found, star => star.Origin + star.Center);
        var cut = photutils.ExtractStars(photutils.ReadImage(file), positions, size: 7);
        Directory.Delete(Path.GetDirectoryName(file)!, recursive: true);

        Assert.InRange(found.Length, 8, 12);
        Assert.All(cut.Zip(found), star => Assert.Equal(1, star.First.Flux / star.Second.Flux, 0.03));
    }

    [Fact]
    public void TheComparisonIsPythons()
    {
        host.Execute("stars = simulated(9, frames=2); table = epsf_net.compare(stars, oversampling=2).table");

        var scores = photutils.Compare(photutils.ToStars(host.Evaluate("stars")), oversampling: 2).Scores;

        Assert.Equal(python.Value<string[]>("table['builder'].tolist()"), scores.Select(score => score.Name));
        foreach (var (i, score) in scores.Index())
        {
            var qfit = python.Value<double>($"float(table['qfit'][{i}])");
            var difference = python.Value<double>($"float(table['epsf_difference'][{i}])");
            Assert.Equal(qfit, score.QFit.Value, 1e-4);
            Assert.Equal(difference, score.Epsf.LargestDifference, 1e-3);
        }
    }
}
