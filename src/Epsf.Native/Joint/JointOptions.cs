using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>The settings of the joint solve. None of them needs tuning to the stars.</summary>
public sealed record JointOptions
{
    /// <summary>The gridpoints per pixel of the table that is returned. The solve does not depend on it.</summary>
    public Shape Oversampling { get; init; } = new(4, 4);

    /// <summary>The shape of that table, or null to cover the largest cutout.</summary>
    public Shape? GridShape { get; init; }

    /// <summary>
    /// Whether a star of unit flux centred on a pixel sums to 1 over a cutout. Otherwise the stars' first fluxes set
    /// the scale.
    /// </summary>
    public bool Normalize { get; init; } = true;

    /// <summary>The radius in pixels within which it is summed.</summary>
    public double NormalizationRadius { get; init; } = double.PositiveInfinity;

    /// <summary>Whether the views of a linked star share one flux, apart from each frame's scale.</summary>
    public bool ConstrainFluxes { get; init; } = true;

    /// <summary>Whether they share one place on the sky, apart from each frame's correction.</summary>
    public bool ConstrainCenters { get; init; } = true;

    /// <summary>How the ePSF may differ between stars. By default it does not.</summary>
    public VariationOptions Variation { get; init; } = new();

    /// <summary>The most Gauss-Newton steps, counted anew whenever the ePSF gains a term.</summary>
    public int MaxIterations { get; init; } = 10;

    /// <summary>A star has settled when it moves less than this many pixels in a step.</summary>
    public double CenterAccuracy { get; init; } = 1e-3;

    /// <summary>The fraction of stars that must have settled.</summary>
    public double ConvergedFraction { get; init; } = 0.95;

    /// <summary>The number of threads, or 0 for one per processor. The result does not depend on it.</summary>
    public int Threads { get; init; }

    /// <summary>The fold of each view, counted from 0, if an ePSF without each fold is wanted too.</summary>
    internal IReadOnlyList<int> Folds { get; init; } = [];

    internal void Check()
    {
        Variation.Check();
        if (!(MaxIterations > 0 && CenterAccuracy > 0 && ConvergedFraction is > 0 and <= 1 && NormalizationRadius > 0))
        {
            throw BadInput.Error(
                "The iterations, the centre accuracy and the normalisation radius must be positive, "
                + "and the converged fraction in (0, 1].");
        }
    }
}
