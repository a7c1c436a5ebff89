namespace Epsf.Joint.Terms;

/// <summary>The test that a term must pass: fitted without some stars, it must fit those stars better.</summary>
internal static class HeldOut
{
    /// <summary>The stars are dealt into this many folds, and each fold is held out in turn.</summary>
    public const int Folds = 4;

    // The gain must be this many standard errors. A build makes about twenty such tests, and chance should pass none.
    private const double Sigmas = 3;

    /// <summary>The fold of a star. The stars are numbered by flux, so that the folds are alike.</summary>
    public static int FoldOf(int star) => star % Folds;

    /// <summary>Whether the gains in χ² of held-out stars, one for each, are clearly positive.</summary>
    public static bool Helps(double[] gains) => gains.Sum() > Sigmas * Math.Sqrt(Simd.Dot(gains, gains));
}
