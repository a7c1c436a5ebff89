namespace Epsf.Joint.Views;

/// <summary>One view's numbers while <see cref="Ties"/> works out its <see cref="Tie"/>.</summary>
internal struct TieState
{
    /// <summary>Starts from a view's own fit, as if it had no other views.</summary>
    public TieState(View view, SkyPrior sky)
    {
        IsUsed = view.IsUsed;
        Fitted = view.Fit.Parameters;

        // The sky is not tied, and its variance here only has to be positive.
        FitVariance = ViewParameters.DiagonalOf(sky.Covariance(view.Fit.Information)).WithSky(1) / view.Weight;
        Predicted = Fitted.WithSky(0);
        Width = ViewParameters.OnlySky(sky.Scatter);
    }

    public bool IsUsed { get; }

    /// <summary>The parameters by the view's own fit.</summary>
    public ViewParameters Fitted { get; }

    /// <summary>Their variances, raised for a view of low weight.</summary>
    public ViewParameters FitVariance { get; }

    /// <inheritdoc cref="Tie.Predicted"/>
    public ViewParameters Predicted { get; set; }

    /// <inheritdoc cref="Tie.Width"/>
    public ViewParameters Width { get; set; }

    /// <inheritdoc cref="Tie.IsVariable"/>
    public bool IsVariable { get; set; }

    /// <inheritdoc cref="Tie.IsMisplaced"/>
    public bool IsMisplaced { get; set; }

    /// <summary>How far the fit is from the prediction.</summary>
    public readonly ViewParameters Residual => Fitted - Predicted;

    /// <inheritdoc cref="Tie.Precision"/>
    public readonly ViewParameters Precision => ViewParameters.Ones / (FitVariance + Width * Width);

    public readonly Tie ToTie(ViewParameters frameOffset)
    {
        // The posterior mean of the deviation is τ² / (τ² + σ²) of the residual, for a width τ and a fit's error σ.
        var squaredWidth = Width * Width;
        var best = Predicted + squaredWidth / (squaredWidth + FitVariance) * Residual;
        return new Tie
        {
            Predicted = Predicted,
            FrameOffset = frameOffset,
            Width = Width,
            Precision = Precision,
            Best = IsUsed ? best.WithSky(Fitted.Sky) : Fitted,
            IsVariable = IsVariable,
            IsMisplaced = IsMisplaced,
        };
    }
}
