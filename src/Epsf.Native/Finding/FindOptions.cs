namespace Epsf.Finding;

/// <summary>How the stars of an image are found.</summary>
public sealed record FindOptions
{
    /// <summary>The σ, in pixels, of Godden and Blundell's filter for the sky.</summary>
    internal const double UsualSkySigma = 6.8;

    /// <summary>The least flux of a star, in units of its error. That error allows for its neighbours.</summary>
    public double Threshold { get; init; } = 5;

    /// <summary>The most rounds of finding, fitting and subtracting. They end sooner if no more stars appear.</summary>
    public int MaxRounds { get; init; } = 8;

    /// <summary>The number of threads, or 0 for one per processor.</summary>
    public int Threads { get; init; }

    internal void Check()
    {
        // Below this, noise alone gives a star in every few pixels.
        const double LeastThreshold = 2;
        if (!(Threshold >= LeastThreshold) || MaxRounds < 1)
        {
            throw BadInput.Error(
                $"Finding stars needs a threshold of at least {LeastThreshold} and at least 1 round, "
                + $"not {Threshold} and {MaxRounds}.");
        }
    }
}
