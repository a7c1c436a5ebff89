namespace Epsf.Joint.Views;

/// <summary>
/// What a view's star and frame say of its parameters. Its true parameters are the prediction plus a deviation of its
/// own, which has a Gaussian prior. A view that is its star's only one predicts itself, and deviates only in its sky.
/// </summary>
internal sealed record Tie
{
    /// <summary>The tie of a view that has not been fitted yet.</summary>
    public static Tie None { get; } = new();

    /// <summary>The parameters that its star and its frame predict, with a sky of zero.</summary>
    public ViewParameters Predicted { get; init; }

    /// <summary>The part of that which is its frame's offset, if that is solved for with the ePSF.</summary>
    public ViewParameters FrameOffset { get; init; }

    /// <summary>The prior σ of the deviation in each parameter. Zero is a rigid tie.</summary>
    public ViewParameters Width { get; init; }

    /// <summary>1 / the variance of the view's own fit about the prediction, from its error and the width.</summary>
    public ViewParameters Precision { get; init; }

    /// <summary>Its best parameters, given its own pixels and its star's other views.</summary>
    public ViewParameters Best { get; init; }

    /// <summary>
    /// What moves the origin of a linearised fit from the best parameters to the prediction. It also puts back the
    /// frame's offset, which is to be solved for anew.
    /// </summary>
    public ViewParameters Shift => (Best - Predicted + FrameOffset).WithSky(0);

    /// <summary>Whether its flux is so far from the prediction that the star is taken to be variable.</summary>
    public bool IsVariable { get; init; }

    /// <summary>Whether its centre is so far from the prediction that the link is taken to be wrong.</summary>
    public bool IsMisplaced { get; init; }
}
