namespace Epsf.Comparing;

/// <summary>Splits stars into folds. An ePSF that is built without one fold is tested on that fold.</summary>
internal static class Folds
{
    /// <summary>The number of folds. Each costs one build, which has two thirds of the stars.</summary>
    public const int Count = 3;

    // Every fold needs at least two stars.
    private const int LeastStars = 2 * Count;

    /// <summary>The fold of each star, counted from 0. All the views of a linked star count as one star.</summary>
    public static int[] Assign(int stars)
    {
        if (stars < LeastStars)
        {
            throw BadInput.Error($"It takes {LeastStars} stars to hold some out, and there are {stars}.");
        }

        return [.. Enumerable.Range(0, stars).Select(star => star % Count)];
    }
}
