namespace Epsf.Joint.Views;

/// <summary>Finds the frames that are clearly noisier or quieter than the rest, from their stars' wings.</summary>
internal static class FrameNoise
{
    // The median over fewer views than this could be that of stars with neighbours.
    private const int LeastViews = 5;

    // A frame's variance changes by at most this factor at a time, since χ² is capped and says little beyond.
    private const double LargestChange = 16;

    // A frame must differ by this many standard errors. Every frame is tested at every step.
    private const double LeastSigmas = 4;

    /// <summary>The views whose stated variances should change, each with the factor to apply.</summary>
    public static List<(int View, double Factor)> Changes(IReadOnlyList<View> views, IEnumerable<LinkedFrame> frames)
    {
        int[][] membersByFrame =
        [
            .. frames
                .Select(frame => frame.Members.Where(i => !views[i].IsDropped && Wings(i).Freedom > 0).ToArray())
                .Where(members => members.Length >= LeastViews),
        ];
        if (membersByFrame.Length == 0)
        {
            return [];
        }

        var levels = Array.ConvertAll(membersByFrame, members => members.Median(i => Wings(i).Reduced));
        var commonLevel = levels.Median(level => level);
        List<(int, double)> changes = [];
        foreach (var (members, level) in membersByFrame.Zip(levels))
        {
            // The mean of χ² / ν has a relative error of √(2 / ν), and a median has √(π / 2) times more.
            var factor = Math.Clamp(level / commonLevel, 1 / LargestChange, LargestChange);
            var error = Math.Sqrt(Math.PI / members.Sum(i => Wings(i).Freedom));
            if (Math.Abs(Math.Log(factor)) > LeastSigmas * error)
            {
                changes.AddRange(members.Select(i => (i, factor)));
            }
        }

        return changes;

        ChiSquare Wings(int view) => views[view].Fit.Misfit.Wings;
    }
}
