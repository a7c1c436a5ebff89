using Epsf.Building;
using Epsf.Fitting;
using Epsf.Joint;
using Epsf.Synthetic;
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
        Grid rows = Simulated.Noise(new(150, size)), information = new(size, size);
        CrossProducts.SubtractSquare(rows, rows.Rows, information);
        Simd.Scale(information.Values, -1);
        double[] widths = [.. Enumerable.Range(0, size).Select(i => i < unknowns ? 1.0 / (1 + i) : 0)], solution = rows.Row(0).ToArray();
        var scaled = Matrix<double>.Build.DenseOfRowMajor(rows.Rows, size, rows.Values.ToArray()) * Matrix<double>.Build.DenseOfDiagonalArray(widths);
        var expected = (scaled.TransposeThisAndMultiply(scaled) + Matrix<double>.Build.DenseIdentity(size)).Inverse();

        using var team = new WorkerTeam(2);
        var factor = new InverseFactor(size, team);
        factor.Factor(information, widths);
        factor.Factor(information, widths);
        var product = expected * MathNet.Numerics.LinearAlgebra.Vector<double>.Build.DenseOfArray(solution);
        factor.Solve(solution);
        Assert.All(factor.Variances().Zip(expected.Diagonal()).Concat(solution.Zip(product)), pair => Assert.Equal(pair.Second, pair.First, 1e-10));
    }

    [Fact]
    public void ASmallMatrixTimesItsInverseIsTheIdentity()
    {
        var noise = Simulated.Noise(new(4, 4));
        var root = new Matrix4(Vector256.Create<double>(noise.Row(0)), Vector256.Create<double>(noise.Row(1)), Vector256.Create<double>(noise.Row(2)), Vector256.Create<double>(noise.Row(3)));
        var matrix = root * root.Transposed + Matrix4.Identity;
        var error = matrix * matrix.Inverse - Matrix4.Identity;
        Assert.All(Enumerable.Range(0, 16), i => Assert.Equal(0, error[i / 4][i % 4], 1e-13));
    }

    [Fact]
    public void KnotsAverageAGaussianOverAPixel()
    {
        var axis = new KnotAxis(fwhm: 1.4, reach: 5.5);
        var atNodes = Grid.Tabulate(new(axis.Count, 1), (i, _) => Math.Exp(-2 * axis.Nodes[i] * axis.Nodes[i]) / Math.Sqrt(Math.PI / 2));
        double[] points = [-1.3, 0, 0.2, 0.77, 3];
        var found = axis.At(points) * (axis.BoxFilter(1) * atNodes);
        for (var i = 0; i < points.Length; i++)
        {
            var expected = MathNet.Numerics.Distributions.Normal.CDF(0, 0.5, points[i] + 0.5) - MathNet.Numerics.Distributions.Normal.CDF(0, 0.5, points[i] - 0.5);
            Assert.Equal(expected, found[i, 0], 1e-5);
        }
    }

    [Fact]
    public void TheSolveRecoversATwoComponentEpsfFromCSharp()
    {
        var truth = new SyntheticEpsf([new(0.5, 0.7, Degrees: 30), new(1, 1, Amplitude: 0.2)]);
        var (random, shape) = (new Random(1), new Shape(13, 13));
        Star[] stars = [.. Enumerable.Range(0, 50).Select(_ =>
        {
            var center = new Point(5.5 + random.NextDouble(), 5.5 + random.NextDouble());
            var pixels = Grid.Tabulate(shape, (y, x) => 1e6 * truth.ValueAt(new Point(x, y) - center) + random.NextDouble() - 0.5);
            return new Star(new(shape, pixels.Values.ToArray(), Enumerable.Repeat(1.0, shape.Area).ToArray()), 1, new(6, 6));
        })];
        var result = EpsfBuilder.Solve(stars);
        Assert.All(result.Stars, star => Assert.Equal(1e6, star.Flux, 500.0));
        Assert.All([new Point(0.13, 0.4), new Point(-1.1, 0.7)], at => Assert.Equal(truth.ValueAt(at), result.Model.ValueAt(at), 1e-4));
    }
}
