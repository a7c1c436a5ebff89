namespace Epsf.Joint;

/// <summary>The modes of one component of the ePSF, with priors of its own, and its linear problem.</summary>
internal sealed class Block(ModeSet modes, int views, Shape largestCutout, WorkerTeam team)
{
    private const int FewModes = 320;

    private readonly NormalEquations equations = new(modes, views, largestCutout, team);
    private int passes;

    public ModeSet Modes => modes;

    public NormalEquations Equations => equations;

    /// <summary>The sky left in a typical cutout, by the last solution.</summary>
    public double Sky => equations.Amplitudes[modes.Count];

    /// <summary>Suits the modes to the mean ePSF and to the last solution, which then no longer matches them.</summary>
    public void Adapt(Grid epsf)
    {
        modes.Follow(epsf);
        if (passes > 0)
        {
            modes.Adapt(equations.Freedoms);
        }
    }

    /// <summary>The coefficients that solve the equations as they have been built, under priors that raise the evidence.</summary>
    public Grid Solve()
    {
        // The priors move most at first. With few modes an update is cheap, and they have furthest to fall.
        var priorUpdates = Math.Max(3 - passes / 2, 1) + (passes++ > 1 && modes.Size < FewModes ? 4 : 0);
        equations.Solve();
        for (var update = 0; update < priorUpdates; update++)
        {
            modes.UpdatePriors(equations.Amplitudes, equations.Freedoms);
            equations.Solve();
        }

        return modes.Sum(equations.Amplitudes);
    }

    /// <summary>Turns white noise into the coefficients of an error.</summary>
    public Grid Draw(double[] white, int worker)
    {
        equations.Correlate(white);
        return modes.Sum(white, worker);
    }
}
