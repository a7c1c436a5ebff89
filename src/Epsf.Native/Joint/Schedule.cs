namespace Epsf.Joint;

/// <summary>Decides when the joint solve seeks new terms, and when it ends.</summary>
/// <param name="mostSteps">The most steps in a run. A new run starts whenever terms are added.</param>
internal sealed class Schedule(int mostSteps)
{
    // The stars settle before the priors do, so a run has at least this many steps.
    private const int LeastSteps = 5;

    // After the second addition of terms most priors have settled, and a run needs only this many.
    private const int LeastLaterSteps = 3;

    // Terms are first sought after this many steps, when the mean ePSF is good enough to leave them in the residuals.
    private const int StepsBeforeTerms = 2;

    // Weak terms show only once the strong ones have left the noise, so they are sought again at the end of each run.
    // They are added at most this many times.
    private const int MostRestarts = 3;

    private int steps;
    private int stepsInRun;
    private int restarts;

    public bool IsFinished { get; private set; }

    public bool MayAddTerms => (IsFinished || steps == StepsBeforeTerms) && restarts < MostRestarts;

    /// <summary>Counts a step.</summary>
    public void Record(bool starsHaveSettled)
    {
        steps++;
        stepsInRun++;
        var leastSteps = restarts > 1 ? LeastLaterSteps : LeastSteps;
        IsFinished = stepsInRun >= mostSteps || (stepsInRun >= leastSteps && starsHaveSettled);
    }

    /// <summary>Starts a new run, because terms have been added.</summary>
    public void Restart()
    {
        restarts++;
        stepsInRun = 0;
        IsFinished = false;
    }
}
