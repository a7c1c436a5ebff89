using Epsf.Building;
using Epsf.Fitting;
using Epsf.Joint;
using Epsf.Joint.Basis;
using Epsf.Synthetic;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Tests;

public class JointTests
{
    [Theory]
    [InlineData(1)]
    [InlineData(30)]
    [InlineData(170)]
    public void TheInverseFactorIsMathNets(int unknowns)
    {
        var size = CrossProducts.Padded(unknowns);
        var rows = Simulated.Noise(new(150, size));
        var information = new Grid(size, size);
        CrossProducts.SubtractSquare(rows, rows.Rows, information);
        Simd.Scale(information.Values, -1);
        double[] widths = [.. Enumerable.Range(0, size).Select(i => i < unknowns ? 1.0 / (1 + i) : 0)];
        var solution = rows.Row(0).ToArray();

        var scaled = CreateMatrix.DenseOfColumnMajor(size, rows.Rows, rows.Values.ToArray()).Transpose()
            * CreateMatrix.DenseOfDiagonalArray(widths);
        var covariance = (scaled.TransposeThisAndMultiply(scaled) + CreateMatrix.DenseIdentity<double>(size)).Inverse();
        var product = covariance * CreateVector.DenseOfArray(solution);

        // The second factoring must not see what the first left behind.
        using var team = new WorkerTeam(2);
        var factor = new InverseFactor(size, team);
        factor.Factor(information, widths);
        factor.Factor(information, widths);
        factor.Solve(solution);
        Assert.All(factor.Variances().Zip(covariance.Diagonal()), pair => Assert.Equal(pair.Second, pair.First, 1e-10));
        Assert.All(solution.Zip(product), pair => Assert.Equal(pair.Second, pair.First, 1e-10));
    }

    [Fact]
    public void ASmallMatrixTimesItsInverseIsTheIdentity()
    {
        var noise = Simulated.Noise(new(4, 4));
        Quad Row(int i) => Vector256.Create<double>(noise.Row(i));
        var root = new Matrix4(Row(0), Row(1), Row(2), Row(3));
        var matrix = root * root.Transposed + Matrix4.Identity;
        var error = matrix * matrix.Inverse - Matrix4.Identity;
        Assert.All(Enumerable.Range(0, 16), i => Assert.Equal(0, error[i / 4][i % 4], 1e-13));
    }

    [Fact]
    public void KnotsAverageAGaussianOverAPixel()
    {
        const double Sigma = 0.5;
        var axis = new KnotAxis(fwhm: 1.4, reach: 5.5, hasFineCore: false);
        var atNodes = Grid.Tabulate(new(axis.Count, 1), (i, _) => Normal.PDF(0, Sigma, axis.Nodes[i]));
        double[] points = [-1.3, 0, 0.2, 0.77, 3];
        var found = axis.At(points) * (axis.BoxFilter(1) * atNodes);
        for (var i = 0; i < points.Length; i++)
        {
            var expected = Normal.CDF(0, Sigma, points[i] + 0.5) - Normal.CDF(0, Sigma, points[i] - 0.5);
            Assert.Equal(expected, found[i, 0], 1e-5);
        }
    }

    [Theory]
    [InlineData(10, true, 0, 5)] // Settled stars still get five steps.
    [InlineData(10, false, 0, 10)]
    [InlineData(1, false, 0, 1)]
    [InlineData(10, true, 1, 2 + 5)] // Terms are added after the second step.
    [InlineData(10, true, 9, 2 + 5 + 3 + 3)] // They are added at most three times, and later runs are shorter.
    public void TheScheduleTakesTheStepsThatTheManualStates(int mostSteps, bool settled, int additions, int expected)
    {
        var schedule = new Schedule(mostSteps);
        var steps = 0;
        while (!schedule.IsFinished)
        {
            steps++;
            schedule.Record(settled);
            if (schedule.MayAddTerms && additions-- > 0)
            {
                schedule.Restart();
            }
        }

        Assert.Equal(expected, steps);
    }

    [Fact]
    public void TheSolveRecoversATwoComponentEpsfFromCSharp()
    {
        var truth = new SyntheticEpsf([new(0.5, 0.7, Degrees: 30), new(1, 1, Amplitude: 0.2)]);
        var random = new Random(1);
        var shape = new Shape(13, 13);
        var weights = Enumerable.Repeat(1.0, shape.Area).ToArray();
        Star[] stars = [.. Enumerable.Range(0, 50).Select(_ =>
        {
            var center = new Point(5.5 + random.NextDouble(), 5.5 + random.NextDouble());
            var pixels = Grid.Tabulate(
                shape, (y, x) => 1e6 * truth.ValueAt(new Point(x, y) - center) + random.NextDouble() - 0.5);
            return new Star(new Cutout(shape, pixels.Values.ToArray(), weights), Flux: 1, Center: new(6, 6));
        })];

        var result = EpsfBuilder.Solve(stars);
        Assert.All(result.Stars, star => Assert.Equal(1e6, star.Flux, 500.0));
        Point[] offsets = [new(0.13, 0.4), new(-1.1, 0.7)];
        Assert.All(offsets, at => Assert.Equal(truth.ValueAt(at), result.Model.ValueAt(at), 1e-4));
    }
}
