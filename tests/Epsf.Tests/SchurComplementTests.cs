using Epsf.Fitting;
using Epsf.Joint;
using Epsf.Joint.Basis;
using Epsf.Joint.Equations;
using Epsf.Joint.Views;
using Epsf.Variation;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Tests;

/// <summary>
/// The equations with the stars eliminated must solve as the whole problem does, written out in full.
/// </summary>
public sealed class SchurComplementTests : IDisposable
{
    private const int StarCount = 6;
    private const int FrameCount = 3;
    private const int Size = 7;

    private readonly WorkerTeam team = new(2);

    public void Dispose() => team.Dispose();

    [Theory]
    [InlineData(false, 0, false)] // Free views.
    [InlineData(true, 0, false)] // Views that agree, and so are tied rigidly.
    [InlineData(true, 0.04, false)] // Views that disagree, and so have deviations.
    [InlineData(true, 0.04, true)] // The same, for one part of an ePSF that varies.
    public void EliminatingTheStarsGivesTheSolutionOfTheWholeSystem(bool isTied, double scatter, bool varies)
    {
        var (views, epsf, modes) = Prepare(Stars(scatter), isTied, varies);
        Assert.Equal(isTied ? FrameCount : 0, views.Linkage.FrameSlots);
        Assert.Contains(Rejection.Excluded, views.Select(view => view.Rejection));
        Assert.InRange(views.Where(view => view.IsUsed).Min(view => view.Weight), 0.1, 0.9);
        Assert.Equal(scatter > 0, views.All(view => view.Tie.Width is { LogFlux: > 0, X: > 0, Sky: > 0 }));

        var direction = Direction.Of(epsf, views)[^1];
        var constraint = new Constraint(modes.MainGaussian, Value: 0.5, Width: 0.1);
        var equations = new NormalEquations(modes, team);

        // The second build must not see what the first left behind.
        equations.Build(views, epsf, direction, [constraint]);
        equations.Build(views, epsf, direction, [constraint]);
        var posterior = new Posterior(team);
        posterior.Factor(equations.Information, modes.Widths());
        var amplitudes = posterior.Times(equations.Target);

        var (solution, variances) = new WholeSystem(views, epsf, direction, modes).Solve(constraint);
        var widths = modes.Widths();
        for (var i = 0; i < modes.ModeCount + modes.OffsetCount; i++)
        {
            // In units of the priors. The matrix's condition is about 1e9, and round-off is 1e-16 times that.
            Assert.Equal(solution[i], amplitudes[i] / widths[i], 1e-6);
            Assert.Equal(1 - variances[i], posterior.Freedoms[i], 1e-6);
        }
    }

    [Theory]
    [InlineData(false, 0, false)]
    [InlineData(true, 0, true)]
    [InlineData(true, 0.04, true)]
    public void TheGradientFromTheResidualsIsThatOfTheEquations(bool isTied, double scatter, bool varies)
    {
        var (views, epsf, modes) = Prepare(Stars(scatter), isTied, varies);
        var directions = Direction.Of(epsf, views);
        var equations = new NormalEquations(modes, team);
        equations.Build(views, epsf, directions[^1], [new Constraint(modes.MainGaussian, Value: 0.5, Width: 0.1)]);
        var posterior = new Posterior(team);
        posterior.Factor(equations.Information, modes.Widths());
        var best = posterior.Times(equations.Target);

        // At the solution for the last direction, with the others held, the data's pull must cancel the priors'.
        var offsets = best[modes.ModeCount..(modes.ModeCount + modes.OffsetCount)];
        var change = ShapesAndOffsets.Zero(directions.Length, modes.Axes.Shape, offsets.Length);
        offsets.CopyTo(change.Offsets, 0);
        Simd.Combine(change.Shapes[^1].Values, 1, modes.Sum(best).Values, -1, directions[^1].Shape.Values);
        var sums = ShapesAndOffsets.Zero(directions.Length, modes.Axes.Shape, offsets.Length);
        var workspace = new ResidualGradient(modes.Axes);
        foreach (var star in views.Linkage.Stars)
        {
            workspace.AddStar(star, new(views, epsf, directions, change, HasData: true), sums);
        }

        var gradient = new double[best.Length];
        modes.Project(sums.Shapes[^1], gradient, worker: 0);
        sums.Offsets.CopyTo(gradient, modes.ModeCount);
        equations.AddConstraintPull(best, gradient, hasValues: true);
        posterior.AddPriorPull(best, gradient);

        // This is how far χ² could still fall. A wrong term would leave at least 1, and round-off far less.
        Assert.InRange(Simd.Dot(gradient, posterior.Times(gradient)), 0, 1e-6);
    }

    /// <summary>
    /// Dithered views in frames with their own scales and shifts. Two are noisy, and one is excluded.
    /// </summary>
    private static Star[] Stars(double scatter)
    {
        var random = new Random(3);
        List<Star> stars = [];
        for (var star = 0; star < StarCount; star++)
        {
            for (var frame = 0; frame < FrameCount; frame++)
            {
                var byWcs = new Point(2.5 + random.NextDouble(), 2.5 + random.NextDouble());
                var center = byWcs + new Point(0.03 * frame + Deviation(), -0.02 * frame + Deviation());
                var flux = 2000 * (1 + star) * (1 + 0.1 * frame + Deviation());
                var noise = frame == 1 && star < 2 ? 8 : 5;
                var pixels = Simulated.Cutout(new(Size, Size), flux, center, noise, seed: stars.Count).Pixels.ToArray();
                var sky = 200 * Deviation();
                var weights = Array.ConvertAll(pixels, _ => 0.2);
                var cutout = new Cutout(new(Size, Size), Array.ConvertAll(pixels, pixel => pixel + sky), weights);
                stars.Add(new Star(cutout, flux, byWcs)
                {
                    Frame = frame,
                    Link = SimulatedLinks.Of(star, frame),
                    IsExcluded = stars.Count == 8,
                });
            }
        }

        return [.. stars];

        double Deviation() => scatter * Normal.Sample(random, 0, 1);
    }

    private (ViewSet Views, EpsfComponents Epsf, ModeSet Modes) Prepare(Star[] stars, bool isTied, bool varies)
    {
        var guess = new FirstGuess(stars, team);
        var axes = new SplineAxes(guess.FinestFwhm, new Shape(Size, Size));
        var linkage = new Linkage(stars.Length, new LinkedViews(stars), isTied, isTied);
        var modes = new ModeSet(axes, guess.Epsf, linkage.FrameSlots, isChange: varies, team.Size);
        var epsf = new EpsfComponents(axes, axes.CoefficientsOf(Simulated.Table(61, 8), new Shape(8, 8)));
        var views = new ViewSet(guess.Views, linkage, axes, guess.FinestFwhm, axes.Peak(epsf.Typical), team);
        if (varies)
        {
            epsf.Add(new Term(Mode: 1));
            Simd.AddScaled(epsf.Components[1].Values, 1e-3, modes.ShapeChanges[0].Values);
            views.SetFactors(view => [1, view.Frame - 0.5]);
        }

        views.Fit(epsf, mostSteps: 0);
        views.EstimateNoise(isFirst: true);
        views.Fit(epsf, mostSteps: 8);
        views.UpdateNoiseAndWeights(epsf, isFirst: true);
        views.UpdateTies();
        return (views, epsf, modes);
    }

    /// <summary>
    /// The linearised problem with a row for each pixel and a column for every unknown: the modes, the offsets, three
    /// for each star and four for each view. Each unknown is in units of its prior σ.
    /// </summary>
    private sealed class WholeSystem(ViewSet views, EpsfComponents epsf, Direction direction, ModeSet modes)
    {
        // The solve gives a star's parameters this very wide prior.
        private const double StarWidth = 1000;

        private readonly double[] widths = modes.Widths();
        private readonly List<double[]> rows = [];
        private readonly List<double> data = [];

        private readonly Grid[] modeShapes = [.. Enumerable.Range(0, modes.ModeCount).Select(mode =>
        {
            var coefficients = new Grid(modes.Axes.Shape);
            modes.Write(mode, coefficients);
            return coefficients;
        })];

        private int FirstOfStars => modes.ModeCount + modes.OffsetCount;

        private int FirstOfViews => FirstOfStars + 3 * views.Linkage.Stars.Count;

        private int Unknowns => FirstOfViews + 4 * views.Count;

        public (double[] Solution, double[] Variances) Solve(Constraint constraint)
        {
            foreach (var (star, members) in views.Linkage.Stars.Index())
            {
                foreach (var view in members.Where(i => views[i].IsUsed))
                {
                    AddView(star, view);
                }
            }

            var row = new double[Unknowns];
            for (var mode = 0; mode < modes.ModeCount; mode++)
            {
                row[mode] = widths[mode] * Simd.Dot(constraint.Function.Values, modeShapes[mode].Values);
            }

            AddRow(row, constraint.Value, Math.Pow(constraint.Width, -2));

            var design = CreateMatrix.DenseOfRowArrays(rows);
            var identity = CreateMatrix.DenseIdentity<double>(Unknowns);
            var normal = (design.TransposeThisAndMultiply(design) + identity).Cholesky();
            var solution = normal.Solve(design.TransposeThisAndMultiply(CreateVector.DenseOfEnumerable(data)));
            return (solution.ToArray(), normal.Solve(identity).Diagonal().ToArray());
        }

        private void AddRow(double[] row, double value, double weight)
        {
            rows.Add(Array.ConvertAll(row, element => Math.Sqrt(weight) * element));
            data.Add(Math.Sqrt(weight) * value);
        }

        private void AddView(int star, int index)
        {
            var view = views[index];
            var link = views.Linkage.LinkOf(index);
            var best = view.Tie.Best;

            // Only the weights are taken from the code under test.
            var pixels = new ViewPixels(modes.Axes);
            pixels.Load(view, epsf);
            var information = view.Weight * pixels.Linearize(best, views.Noise).Information;

            var whole = epsf.Combine(view.Factors, new Grid(modes.Axes.Shape));
            var model = Image(whole, best.Center);
            var slopeX = Image(whole, best.Center, slopesX: true);
            var slopeY = Image(whole, best.Center, slopesY: true);
            var ownPart = Image(direction.Shape, best.Center);
            var modeImages = Array.ConvertAll(modeShapes, shape => Image(shape, best.Center));
            var flux = best.Flux;
            var factor = direction.FactorIn(view);
            for (var y = 0; y < Size; y++)
            {
                for (var x = 0; x < Size; x++)
                {
                    double[] jacobian = [flux * model[y, x], -flux * slopeX[y, x], -flux * slopeY[y, x], 1];
                    var row = new double[Unknowns];
                    for (var mode = 0; mode < modes.ModeCount; mode++)
                    {
                        row[mode] = widths[mode] * flux * factor * modeImages[mode][y, x];
                    }

                    row[modes.ModeCount] = widths[modes.ModeCount];
                    var ofStar = FirstOfStars + 3 * star;
                    row[ofStar] = StarWidth * jacobian[0];
                    row[ofStar + 1] = StarWidth * (jacobian[1] * link.Map.XX + jacobian[2] * link.Map.YX);
                    row[ofStar + 2] = StarWidth * (jacobian[1] * link.Map.XY + jacobian[2] * link.Map.YY);
                    for (var i = 0; i < 4; i++)
                    {
                        // The solve takes a tie to be rigid if it is under a tenth of the fit's error.
                        var width = view.Tie.Width[i];
                        var isRigid = width * Math.Sqrt(information[i][i]) <= 0.1;
                        row[FirstOfViews + 4 * index + i] = isRigid ? 0 : width * jacobian[i];
                    }

                    var value = view.Cutout[y, x] - flux * (model[y, x] - factor * ownPart[y, x]);
                    for (var i = 0; i < 3; i++)
                    {
                        value -= jacobian[i] * (view.Tie.Predicted[i] - view.Tie.FrameOffset[i] - best[i]);
                        if (link.FrameSlot is { } slot)
                        {
                            var offset = modes.ModeCount + 1 + 3 * slot + i;
                            row[offset] = widths[offset] * jacobian[i];
                        }
                    }

                    AddRow(row, value, view.Weight * pixels.Weights[y * pixels.Stride + x]);
                }
            }
        }

        private Grid Image(Grid coefficients, Point center, bool slopesX = false, bool slopesY = false)
        {
            double[] Offsets(double from) => [.. Enumerable.Range(0, Size).Select(pixel => pixel - from)];
            var alongY = modes.Axes.Y.At(Offsets(center.Y), slopesY);
            var alongX = modes.Axes.X.At(Offsets(center.X), slopesX);
            return alongY * coefficients * alongX.Transposed();
        }
    }
}
