using Epsf.Fitting;
using Epsf.Joint.Views;
using MathNet.Numerics.Distributions;

namespace Epsf.Tests;

/// <summary>The ties between views whose own fits are made up, so that the right answer is known.</summary>
public class TieTests
{
    private const int FrameCount = 5;

    // The error of each fit, in log flux and in pixels.
    private const double Error = 1e-3;

    private static readonly Point GivenCenter = new(4, 4);

    [Fact]
    public void EachFramesScaleAndShiftAreFound()
    {
        // These are zero in most frames, since only the differences between frames can be measured.
        ViewParameters[] truth = [default, new(0.2, 0.05, -0.1, 0), default, new(-0.1, -0.03, 0.02, 0), default];
        var (views, solver, ties) = Solve(starCount: 10, (_, frame) => truth[frame]);
        Assert.Equal(FrameCount, solver.FrameOffsets.Count());
        foreach (var frame in solver.FrameOffsets)
        {
            Assert.Equal(10, frame.ViewCount);
            AssertClose(truth[frame.Frame], frame.Offset, 1e-8);
        }

        foreach (var (view, tie) in views.Zip(ties))
        {
            AssertClose(view.Fit.Parameters, tie.Predicted, 1e-8);
            AssertClose(truth[view.Frame], tie.FrameOffset, 1e-8);
            AssertClose(default, tie.Width, 0);
        }
    }

    [Fact]
    public void ViewsThatAgreeWithinTheirErrorsShareTheirWeightedMean()
    {
        // One star is too few for any correction to the frames. The first view has 4 times the weight of the others.
        var (_, _, ties) = Solve(
            starCount: 1,
            (_, frame) => new ViewParameters(frame == 0 ? Error : 0, 0, 0, 0),
            weightOf: frame => frame == 0 ? 1 : 0.25);
        var mean = Truth(0, 0).LogFlux + Error / 2;
        Assert.All(ties.Select(tie => tie.Best.LogFlux), best => Assert.Equal(mean, best, 1e-9));
    }

    [Fact]
    public void AVariableStarAndAWrongLinkAreFlaggedAndFreed()
    {
        var (views, _, ties) = Solve(starCount: 10, (star, frame) => (star, frame) switch
        {
            (2, 1) => new ViewParameters(0.3, 0, 0, 0),
            (7, 3) => new ViewParameters(0, 0.5, 0, 0),
            _ => default,
        });
        Assert.Equal([2 * FrameCount + 1], Enumerable.Range(0, ties.Length).Where(i => ties[i].IsVariable));
        Assert.Equal([7 * FrameCount + 3], Enumerable.Range(0, ties.Length).Where(i => ties[i].IsMisplaced));

        // Those two keep their own fits, and drag no other view by as much as a hundredth of its error.
        foreach (var (view, tie) in views.Zip(ties))
        {
            AssertClose(view.Fit.Parameters, tie.Best, Error / 100);
        }
    }

    [Fact]
    public void TheWidthIsTheScatterBeyondTheErrors()
    {
        const double FluxScatter = 0.02;
        const double CenterScatter = 0.01;
        var random = new Random(5);
        double Draw(double sigma) => Normal.Sample(random, 0, sigma);
        var (_, _, ties) = Solve(
            starCount: 600, (_, _) => new(Draw(FluxScatter), Draw(CenterScatter), Draw(CenterScatter), 0));

        // A scatter from the quartile of 3000 views is good to about 2%.
        Assert.Equal(1, ties.Median(tie => tie.Width.LogFlux) / FluxScatter, 0.06);
        Assert.Equal(1, ties.Median(tie => tie.Width.X) / CenterScatter, 0.06);
    }

    /// <summary>A view's true parameters. Each star is a little off the place that the caller gave.</summary>
    private static ViewParameters Truth(int star, int frame)
    {
        var onSky = new Point(0.1 + 0.01 * (star % 7), -0.2);
        return new ViewParameters(8 + 0.1 * (star % 11), GivenCenter + SimulatedLinks.InFrame(onSky, frame), sky: 0);
    }

    private static (View[] Views, Ties Solver, Tie[] Ties) Solve(
        int starCount, Func<int, int, ViewParameters> departureOf, Func<int, double>? weightOf = null)
    {
        var cutout = Simulated.Stars(1)[0].Cutout;
        var information = 1 / (Error * Error) * Matrix4.Identity;
        View[] views =
        [
            .. from star in Enumerable.Range(0, starCount)
               from frame in Enumerable.Range(0, FrameCount)
               let given = new Star(cutout, 1, GivenCenter) { Frame = frame, Link = SimulatedLinks.Of(star, frame) }
               let fit = new ViewFit(Truth(star, frame) + departureOf(star, frame), information)
               select new View(given, frame, fit) { Weight = weightOf?.Invoke(frame) ?? 1 },
        ];
        var links = new LinkedViews([.. views.Select(view => view.Given)]);
        var solver = new Ties(new Linkage(views.Length, links, tiesFluxes: true, tiesCenters: true), views);
        return (views, solver, solver.Solve(views, new SkyPrior(Mean: 0, Scatter: 0)));
    }

    private static void AssertClose(ViewParameters expected, ViewParameters found, double tolerance)
    {
        Assert.Equal(expected.LogFlux, found.LogFlux, tolerance);
        Assert.Equal(expected.X, found.X, tolerance);
        Assert.Equal(expected.Y, found.Y, tolerance);
    }
}
