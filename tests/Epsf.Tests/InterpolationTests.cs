using Epsf.Interpolation;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Tests;

public class InterpolationTests
{
    [Theory]
    [InlineData(4, 4)]
    [InlineData(5, 9)]
    [InlineData(30, 6)]
    public void TheSplineReproducesABicubicAndItsSlopes(int rows, int columns)
    {
        static double Along(double t) => 1 + t * (0.3 + t * (-0.2 + 0.01 * t));
        static double Slope(double t) => 0.3 + t * (-0.4 + 0.03 * t);
        var spline = BicubicSpline.Through(Grid.Tabulate(new(rows, columns), (y, x) => Along(x) * Along(y)));
        var random = new Random(0);
        for (var i = 0; i < 200; i++)
        {
            var at = new Point(random.NextDouble() * (columns - 1), random.NextDouble() * (rows - 1));
            Assert.Equal(Along(at.X) * Along(at.Y), spline.ValueAt(at, out var slope), 1e-11);
            Assert.Equal(Slope(at.X) * Along(at.Y), slope.X, 1e-11);
            Assert.Equal(Along(at.X) * Slope(at.Y), slope.Y, 1e-11);
        }
    }

    [Theory]
    [InlineData(1, 1)]
    [InlineData(4, 4)]
    [InlineData(2, 5)]
    public void TheVectorSamplerMatchesTheScalarModelOnAndOffTheGrid(int stepY, int stepX)
    {
        var model = new EpsfModel(Simulated.Noise(new(17, 23)), new(stepY, stepX));
        var random = new Random(0);
        for (var width = 1; width < 20; width++)
        {
            var box = new Shape(6, width);
            var stride = PixelSampler.StrideFor(width);
            var corner = new Point(random.NextDouble() * 12 - 10, random.NextDouble() * 12 - 10);
            var values = new double[box.Y * stride];
            var withoutSlopes = new double[values.Length];
            var slopesX = new double[values.Length];
            var slopesY = new double[values.Length];
            model.Sampler!.Sample(corner, box, values, slopesX, slopesY);
            model.Sampler.Sample(corner, box, withoutSlopes);
            for (var pixel = 0; pixel < box.Area; pixel++)
            {
                var (y, x) = Math.DivRem(pixel, width);
                var expected = model.ValueAt(corner + new Point(x, y), out var slope);
                Assert.Equal(expected, values[y * stride + x], 1e-12);
                Assert.Equal(expected, withoutSlopes[y * stride + x], 1e-12);
                Assert.Equal(slope.X, slopesX[y * stride + x], 1e-11);
                Assert.Equal(slope.Y, slopesY[y * stride + x], 1e-11);
            }
        }
    }

    [Fact]
    public void ResamplingMatchesPointValues()
    {
        var spline = BicubicSpline.Through(Simulated.Noise(new(9, 12)));
        var offset = new Point(-1.3, 2.6);
        var shifted = new Grid(9, 12);
        spline.Resample(offset, shifted);
        var expected = Grid.Tabulate(shifted.Shape, (y, x) => spline.ValueAt(new Point(x, y) + offset));
        Assert.InRange(Simulated.MaxDifference(expected, shifted), 0, 1e-13);
    }

    [Fact]
    public void TheRbfMatchesADenseSolve()
    {
        var values = Simulated.Noise(new(7, 10));
        Point[] nodes = [.. Enumerable.Range(0, values.Shape.Area).Select(i => new Point(i % 10, i / 10))];
        double[] Basis(Point p) => [.. nodes.Select(node => Math.Pow((p - node).Length, 3)), 1, p.X, p.Y];

        // The system is symmetric. It has a row for each node, and one for each of the terms 1, x and y.
        var system = CreateMatrix.Dense<double>(nodes.Length + 3, nodes.Length + 3);
        foreach (var (i, node) in nodes.Index())
        {
            system.SetRow(i, Basis(node));
            system.SetColumn(i, Basis(node));
        }

        var weights = system.Solve(CreateVector.DenseOfArray<double>([.. values.Values, 0, 0, 0])).ToArray();

        var model = new EpsfModel(values, oversampling: new(1, 1), Interpolator.CubicRbf, origin: new(0, 0));
        var random = new Random(0);

        // The solver and the table may each be wrong by 4e-6 of the peak.
        var tolerance = 1e-5 * Simd.MaxMagnitude(values.Values);
        for (var i = 0; i < 2000; i++)
        {
            var at = new Point(9 * random.NextDouble(), 6 * random.NextDouble());
            Assert.Equal(Simd.Dot(weights, Basis(at)), model.ValueAt(at), tolerance);
        }
    }
}
