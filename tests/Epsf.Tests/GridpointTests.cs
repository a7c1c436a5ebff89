using Epsf.Gridpoints;
using MathNet.Numerics.Statistics;

namespace Epsf.Tests;

public class GridpointTests
{
    [Fact]
    public void TheSurfaceFindsAPeakThatTheMedianMisses()
    {
        static double Peak(double x, double y) => 1 + 0.02 * x - 0.3 * x * x + 0.1 * x * y - 0.2 * y * y;
        var sections = Section(40, Peak);
        Assert.InRange(Averages.Median(sections, null).Value[0], 0.9, 0.98);
        Assert.Equal(1, PolynomialSurface.Fit(sections, hasUnitVariance: false).Value[0], 1e-12);
    }

    [Fact]
    public void TheSurfaceIgnoresACosmicRayAtTheGridpoint()
    {
        var sections = Section(14, (x, y) => 0.1 + 0.05 * x);
        sections.MemberBuffer[0] = MemberAt(0.01, 0);
        sections.Values[0] = new(50);
        Assert.Equal(0.1, PolynomialSurface.Fit(sections, hasUnitVariance: true).Value[0], 1e-12);
    }

    [Fact]
    public void TheSurfaceFallsBackToTheMeanForSamplesInACorner()
    {
        var sections = Section(30, (_, _) => 0.5);
        for (var i = 0; i < sections.Count; i++)
        {
            var member = sections.Members[i];
            sections.MemberBuffer[i] = MemberAt(0.4 + 0.01 * member.X, 0.4 + 0.01 * member.Y);
        }

        var (value, variance) = PolynomialSurface.Fit(sections, hasUnitVariance: true);
        Assert.Equal(0.5, value[0], 1e-12);
        Assert.InRange(variance[0], 1.0 / 30, 1.1 / 30);
    }

    [Fact]
    public void AveragesUseTheWeights()
    {
        var sections = Section(3, (_, _) => 0);
        sections.Values[0] = new(1);
        sections.Values[1] = new(2);
        sections.Values[2] = new(7);
        sections.Weights[2] = new(3);
        Assert.Equal(24.0 / 5, Averages.Mean(sections, byDistance: false).Value[0], 1e-14);
        Assert.Equal(7, Averages.WeightedMedian(sections, sections.Sort(null)).Value[0]);
        sections.Weights[2] = new(2);
        Assert.Equal(4.5, Averages.WeightedMedian(sections, sections.Sort(null)).Value[0]);
    }

    [Fact]
    public void TheDistanceWeightedMeanLeansToTheNearerSample()
    {
        var sections = Section(2, (_, _) => 0);
        sections.MemberBuffer[0] = MemberAt(0, 0);
        sections.MemberBuffer[1] = MemberAt(0.3, 0.4);
        sections.Values[0] = new(7);

        // The softened distances are 0.1 and 0.6, so the weights are as 6 to 1.
        Assert.Equal(6, Averages.Mean(sections, byDistance: true).Value[0], 1e-14);
    }

    [Fact]
    public void EveryEstimateOfAnEmptySectionIsNaN()
    {
        var sections = Section(5, (_, _) => double.PositiveInfinity);
        sections.Weights.Clear();
        var range = sections.Sort(new());
        Lanes[] values =
        [
            Averages.Median(sections, new()).Value,
            Averages.WeightedMedian(sections, range).Value,
            Averages.Mean(sections, byDistance: true).Value,
            PolynomialSurface.Fit(sections, hasUnitVariance: true).Value,
        ];
        Assert.All(values, value => Assert.True(double.IsNaN(value[0])));
    }

    [Fact]
    public void ClippingMatchesAScalarLoop()
    {
        var random = new Random(2);
        for (var n = 1; n < 80; n++)
        {
            var sections = Section(n, (_, _) => Math.Tan(3 * (random.NextDouble() - 0.5)));
            double[] all = [.. sections.Values.ToArray().Select(value => value[0])];
            var kept = all;
            var survivors = all;
            for (var round = 0; round < 10; round++)
            {
                var center = kept.Median();
                var sigma = kept.PopulationStandardDeviation();
                survivors = [.. all.Where(value => value >= center - 2.5 * sigma && value <= center + 3 * sigma)];
                kept = [.. kept.Intersect(survivors)];
            }

            Assert.Equal(survivors.Median(), Averages.Median(sections, new(Lower: 2.5)).Value[0], 1e-13);
        }
    }

    [Fact]
    public void GapsAreFilledByCubicsInsideAndNeighboursOutside()
    {
        var truth = Simulated.Table(33, 4);
        var grid = Grid.Tabulate(truth.Shape, (y, x) => y == 0 || x % 4 == 1 ? double.NaN : truth[y, x]);
        Assert.True(new GapFiller(grid.Shape).TryFill(grid));

        // A straight line across these gaps would miss by 6% of the peak.
        Assert.InRange(Simulated.MaxDifference(truth, grid), 0, 0.005 * truth[16, 16]);
        Assert.Equal(truth[1, 16], grid[0, 16]);
        grid.Values.Fill(double.NaN);
        Assert.False(new GapFiller(grid.Shape).TryFill(grid));
    }

    private static Member MemberAt(double x, double y) => new(Index: 0, x, y, Weight: 1);

    /// <summary>A gridsection with samples of weight 1 at random places. Every lane is the same.</summary>
    private static Gridsections Section(int count, Func<double, double, double> valueAt)
    {
        var sections = new Gridsections(count) { Count = count };
        var random = new Random(count);
        for (var i = 0; i < count; i++)
        {
            var member = MemberAt(random.NextDouble() - 0.5, random.NextDouble() - 0.5);
            sections.MemberBuffer[i] = member;
            sections.Values[i] = new(valueAt(member.X, member.Y));
            sections.Weights[i] = Lanes.One;
        }

        return sections;
    }
}
