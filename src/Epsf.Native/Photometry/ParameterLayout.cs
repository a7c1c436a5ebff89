namespace Epsf.Photometry;

/// <summary>Where each member's flux, x and y are in the vector of a group's parameters.</summary>
internal static class ParameterLayout
{
    public const int PerStar = 3;

    /// <summary>The length of the vector for the largest group.</summary>
    public const int MostParameters = PerStar * StarGroups.MostMembers;

    public static int Flux(int member) => PerStar * member;

    public static int X(int member) => PerStar * member + 1;

    public static int Y(int member) => PerStar * member + 2;

    /// <summary>How many of a star's parameters the fit may change. A forced star has only its flux.</summary>
    public static int FreeParameters(in Target target) => target.IsForced ? 1 : PerStar;
}
