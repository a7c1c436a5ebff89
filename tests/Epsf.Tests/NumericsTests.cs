using MathNet.Numerics.LinearAlgebra;
using MathNet.Numerics.Statistics;

namespace Epsf.Tests;

public class NumericsTests
{
    private const int RoundOffDigits = 11;

    [Theory]
    [InlineData(2)]
    [InlineData(1000)]
    public void EachRankIsSelectedAsSortingWouldPlaceIt(int distinctValues)
    {
        var random = new Random(0);
        double[] pool = [double.PositiveInfinity, .. Enumerable.Range(0, distinctValues).Select(i => i - 1.0)];
        for (var length = 1; length < 40; length++)
        {
            var values = random.GetItems(pool, length);
            double[] sorted = [.. values.Order()];
            Assert.Equal(sorted, sorted.Select((_, rank) => Sorting.Select([.. values], rank)));
            Assert.Equal((sorted[(length - 1) / 2] + sorted[length / 2]) / 2, Sorting.PartitionToMedian(values));
        }
    }

    [Fact]
    public void VectorCodeMatchesScalarCodeAtEveryLength()
    {
        for (var n = 1; n < 40; n++)
        {
            var x = Values(n, seed: 1);
            var y = Values(n, seed: 2);
            var result = new double[n];
            Assert.Equal(x.Zip(y, (a, b) => a * b).Sum(), Simd.Dot(x, y), 1e-12);
            Assert.Equal(x.Max(Math.Abs), Simd.MaxMagnitude(x));
            Simd.Combine(result, 2, x, -3, y);
            Simd.Multiply(result, x);
            Assert.All(Enumerable.Range(0, n), i => Assert.Equal((2 * x[i] - 3 * y[i]) * x[i], result[i], 1e-12));
            x[n / 2] = double.NaN;
            Assert.True(double.IsNaN(Simd.MaxMagnitude(x)));
        }
    }

    [Fact]
    public void EachLaneIsSortedAtEveryLength()
    {
        for (var n = 1; n < 140; n++)
        {
            var values = Values(n * Simd.Width, n);
            Lanes[] rows = [.. Enumerable.Range(0, n).Select(i => Simd.Load(values, i * Simd.Width))];
            Sorting.SortLanes(rows);
            for (var lane = 0; lane < Simd.Width; lane++)
            {
                Assert.Equal(values.Where((_, i) => i % Simd.Width == lane).Order(), rows.Select(row => row[lane]));
            }
        }
    }

    [Fact]
    public void MedianMatchesMathNetWithAndWithoutTies()
    {
        for (var n = 1; n < 60; n++)
        {
            var values = Values(n, seed: n);
            double[] ties = [.. values.Select(value => Math.Round(value))];
            Assert.Equal(values.Median(), Sorting.PartitionToMedian(values), RoundOffDigits);
            Assert.Equal(ties.Median(), Sorting.PartitionToMedian(ties), RoundOffDigits);
        }
    }

    [Theory]
    [InlineData(1, 1, 1)]
    [InlineData(3, 5, 7)]
    [InlineData(4, 2, 8)]
    [InlineData(45, 29, 37)]
    public void MatrixProductMatchesMathNet(int rows, int depth, int columns)
    {
        var a = Simulated.Noise(new(rows, depth), seed: 1);
        var b = Simulated.Noise(new(depth, columns), seed: 2);
        var result = new Grid(rows, columns);
        MatrixProduct.Multiply(a, b, result);
        Assert.InRange((ToMatrix(a) * ToMatrix(b) - ToMatrix(result)).InfinityNorm(), 0, 1e-12);
    }

    [Fact]
    public void CholeskySolvesAndRefusesASingularMatrix()
    {
        var design = ToMatrix(Simulated.Noise(new(9, 5)));
        var matrix = design.TransposeThisAndMultiply(design);
        var factor = matrix.ToRowMajorArray();
        var solution = Values(5, seed: 3);
        var expected = matrix.Solve(CreateVector.DenseOfArray(solution));
        Assert.True(Cholesky.TryFactor(factor, 5));
        Cholesky.Solve(factor, solution);
        Assert.InRange((expected - CreateVector.DenseOfArray(solution)).InfinityNorm(), 0, 1e-12);
        Assert.False(Cholesky.TryFactor([1, 2, 2, 4], 2));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(5)]
    public void ATeamRunsEachItemOnceAndPassesOnAFailure(int threads)
    {
        using var team = new WorkerTeam(threads);
        var visits = new int[1001];
        for (var loop = 0; loop < 200; loop++)
        {
            team.For(visits.Length, 7, (item, _) => Interlocked.Increment(ref visits[item]));
        }

        Assert.All(visits, count => Assert.Equal(200, count));
        Assert.Throws<ArgumentOutOfRangeException>(
            () => team.For(100, 1, (item, _) => ArgumentOutOfRangeException.ThrowIfEqual(item, 60)));
    }

    [Fact]
    public void ASizeThatOverflowsIsBadInput()
    {
        var ofGrid = Assert.Throws<OverflowException>(() => new Grid(new Shape(50_000, 50_000)));
        var ofBox = Assert.Throws<OverflowException>(() => new Shape(9, 9).Oversampled(new(1, 1_000_000_000)));

        Assert.True(BadInput.Caused(ofGrid));
        Assert.True(BadInput.Caused(ofBox));
        Assert.Contains("oversampling", ofBox.Message, StringComparison.Ordinal);
    }

    [Fact]
    public void AnEmptyGridIsNotBlamedOnTheInput()
    {
        var error = Assert.Throws<ArgumentOutOfRangeException>(() => new Grid(new Shape(0, 3)));

        Assert.False(BadInput.Caused(error));
    }

    private static double[] Values(int count, int seed) => Simulated.Noise(new(1, count), seed).Values.ToArray();

    private static Matrix<double> ToMatrix(Grid grid) =>
        CreateMatrix.Dense(grid.Rows, grid.Columns, (y, x) => grid[y, x]);
}
