namespace Epsf.Finding;

/// <summary>Finds the stars of a field in its exposures: detect, fit, subtract, estimate the sky, and repeat.</summary>
internal static class Search
{
    /// <summary>A prior this wide on a free star's place only keeps it from wandering off in a blend.</summary>
    public const double LoosePriorInWidths = 0.5;

    // Each pruning takes one star from each group of rivals, so the last round may need several.
    private const int MostFinalPrunings = 6;

    // The search ends when a round adds less than this share to the stars.
    private const double NegligibleGain = 0.005;

    // The seeing and the scales are measured in this many rounds. By then the bright stars' neighbours are known.
    private const int CalibratedRounds = 2;

    /// <summary>Each exposure of the result is left with its sky, its residuals and its weights for fitting.</summary>
    public static Crowd Run(Shape field, IReadOnlyList<FieldImage> images, FindOptions options, WorkerTeam team)
    {
        options.Check();
        var crowd = new Crowd(field, images, team);
        var needsCalibration = images.Count > 1 || images[0].MatchSeeing;
        for (var round = 0; round < options.MaxRounds; round++)
        {
            var before = crowd.Sources.Count;
            Detect(crowd, options.Threshold, isFirst: round == 0, team);
            crowd.Step();
            if (needsCalibration && round < CalibratedRounds)
            {
                crowd.Calibrate();
            }

            FitAndPrune(crowd, options.Threshold);
            crowd.MaskHotPixels();
            crowd.WeighForDetection();
            crowd.MarkBroadObjects();
            if (needsCalibration && round + 1 < CalibratedRounds)
            {
                // The next calibration leaves out what is no star, even in a crowd.
                crowd.MeasureShapes();
            }

            if (crowd.Sources.Count - before <= NegligibleGain * before)
            {
                break;
            }
        }

        for (var pruning = 0; pruning < MostFinalPrunings && crowd.Prune(options.Threshold); pruning++)
        {
            crowd.Step();
        }

        crowd.MeasureShapes();
        crowd.WeighForFitting();
        return crowd;
    }

    /// <summary>Fits the sources, of which some are new, and removes those that turn out not to be needed.</summary>
    public static void FitAndPrune(Crowd crowd, double threshold)
    {
        for (var pruning = 0; pruning < 2; pruning++)
        {
            crowd.Step();
            crowd.Prune(threshold);
        }

        crowd.Step();
    }

    private static void Detect(Crowd crowd, double threshold, bool isFirst, WorkerTeam team)
    {
        var filter = new MatchedFilter(crowd.Field, crowd.Exposures, team);
        if (isFirst)
        {
            var holes = Holes.Find(crowd.Exposures, filter);
            crowd.Start([.. holes, .. Candidates.Find(filter, holes, threshold, crowd.Width)]);
        }
        else
        {
            crowd.Add(Candidates.Find(filter, crowd.Sources, threshold, crowd.Width));
        }
    }
}
