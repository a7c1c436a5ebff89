namespace Epsf.Finding;

/// <summary>Finds the pixels that are wrong in most exposures, although the stars have moved between them.</summary>
internal static class HotPixels
{
    // A pixel is hot, or cold, if it is off by this many σ in most of the exposures.
    private const double LeastSigmas = 3.5;
    private const int LeastExposures = 3;

    // Two exposures count as different pointings if the field has moved by this many widths of the ePSF.
    private const double LeastMoveInWidths = 1;

    /// <summary>True for each such pixel, by rows. It is null if the exposures cannot tell.</summary>
    /// <param name="exposures">Exposures of one detector, with their stars subtracted.</param>
    /// <param name="known">The pixels that were found before, which stay hot.</param>
    /// <param name="field">The field's shape.</param>
    public static bool[]? Find(IReadOnlyList<Exposure> exposures, bool[]? known, Shape field)
    {
        var distinct = DistinctPointings(exposures, field);
        if (distinct.Count < LeastExposures || exposures.Any(exposure => exposure.Shape != exposures[0].Shape))
        {
            return null;
        }

        // Of only a few pointings, two could each have an unknown star on one pixel.
        var needed = Math.Max(distinct.Count / 2 + 1, LeastExposures);
        var votes = new int[exposures[0].Shape.Area];
        foreach (var exposure in distinct)
        {
            var residuals = exposure.Residuals.Values;
            var weights = exposure.Weights.Values;
            for (var i = 0; i < votes.Length; i++)
            {
                var sigmas = residuals[i] * weights[i];
                votes[i] += Math.Abs(sigmas) > LeastSigmas ? Math.Sign(sigmas) : 0;
            }
        }

        return [.. votes.Select((count, i) => Math.Abs(count) >= needed || (known is not null && known[i]))];
    }

    private static List<Exposure> DistinctPointings(IReadOnlyList<Exposure> exposures, Shape field)
    {
        var middle = new Point(field.X / 2.0, field.Y / 2.0);
        var distinct = new List<Exposure>();
        foreach (var exposure in exposures)
        {
            var least = LeastMoveInWidths * exposure.Footprint.Width;
            if (distinct.TrueForAll(other => (other.Map.At(middle) - exposure.Map.At(middle)).Length > least))
            {
                distinct.Add(exposure);
            }
        }

        return distinct;
    }
}
