namespace Epsf.Photometry;

/// <summary>
/// Finds the members of a group that are too close for the pixels to tell apart. Left alone, such a pair can fit
/// any small misfit as a dipole, with huge fluxes of opposite signs.
/// </summary>
internal static class Twins
{
    /// <summary>In FWHM. Stars this close are unresolved even if their fit happened to stay calm.</summary>
    public const double AlwaysUnresolved = 0.1;

    // In FWHM. Only stars this close can run away.
    private const double FarthestApart = 0.75;

    // A pair has run away if its negative flux is over this share of its positive one.
    private const double NegativeShare = 0.1;

    /// <summary>Flags each pair that is unresolved. Returns whether any star was not flagged before.</summary>
    public static bool Flag(ReadOnlySpan<int> stars, Measurement[] results, double fwhm)
    {
        var isNew = false;
        foreach (var a in stars)
        {
            foreach (var b in stars)
            {
                if (a < b && AreUnresolved(results[a], results[b], fwhm))
                {
                    isNew |= !(results[a].Cautions & results[b].Cautions).HasFlag(Cautions.Unresolved);
                    results[a].Cautions |= Cautions.Unresolved;
                    results[b].Cautions |= Cautions.Unresolved;
                }
            }
        }

        return isNew;
    }

    private static bool AreUnresolved(in Measurement a, in Measurement b, double fwhm)
    {
        var distance = (a.Position - b.Position).Length / fwhm;
        var isOpposed = Math.Min(a.Flux, b.Flux) < -NegativeShare * Math.Max(a.Flux, b.Flux) && a.Flux * b.Flux < 0;
        return distance < AlwaysUnresolved || (distance < FarthestApart && isOpposed);
    }
}
