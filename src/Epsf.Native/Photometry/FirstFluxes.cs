namespace Epsf.Photometry;

/// <summary>
/// The fluxes that fit a group best while its stars stay at their targets, by linear least squares.
/// One instance serves one thread.
/// </summary>
internal sealed class FirstFluxes(GroupPixels pixels, GroupModel model)
{
    // The diagonal is multiplied by this, so that two stars at one place share their light.
    private const double Ridge = 1 + 1e-9;

    // Twins are damped so hard that they start with about equal shares.
    private const double RidgeOfTwins = 1.5;

    // A flux near 0 would make a poor unit. So a unit is at least this fraction of the flux at which the star alone
    // would be as strong as all the group's data.
    private const double LeastUnitFraction = 0.1;

    private readonly double[] normal = new double[StarGroups.MostMembers * StarGroups.MostMembers];
    private readonly double[] fluxes = new double[StarGroups.MostMembers];
    private readonly double[] leastUnits = new double[StarGroups.MostMembers];

    public double Flux(int member) => fluxes[member];

    /// <summary>A positive unit for a member's flux, which is the size of that flux unless it is small.</summary>
    public double Unit(int member)
    {
        var unit = Math.Max(Math.Abs(fluxes[member]), leastUnits[member]);
        return unit > 0 ? unit : 1;
    }

    /// <summary>Solves AᵀA f = Aᵀd, where A has the light of each member as a column, and d is the data.</summary>
    /// <param name="twins">A bit for each member that is unresolved from another.</param>
    public void Solve(uint twins)
    {
        var n = model.MemberCount;
        var dataSquared = Simd.Dot(pixels.Data, pixels.Data);
        for (var member = 0; member < n; member++)
        {
            var light = model.Light(member);
            fluxes[member] = Simd.Dot(light, pixels.Data);
            for (var other = 0; other < member; other++)
            {
                normal[member * n + other] = Simd.Dot(light, model.Light(other));
            }

            // A star with no light on the pixels must not make the matrix singular.
            var lightSquared = Simd.Dot(light, light) * ((twins >> member & 1) == 1 ? RidgeOfTwins : Ridge);
            var diagonal = lightSquared > 0 ? lightSquared : 1;
            normal[member * n + member] = diagonal;
            leastUnits[member] = LeastUnitFraction * Math.Sqrt(dataSquared / diagonal);
        }

        Cholesky.TryFactor(normal, n);
        Cholesky.Solve(normal, fluxes.AsSpan(0, n));
    }
}
