using Epsf.Building;
using Epsf.Gridpoints;
using Epsf.Smoothing;

namespace Epsf.Stacking;

/// <summary>The smoothing step of the stacking loop: a convolution with a kernel, and then the alias filter.</summary>
internal sealed class EpsfSmoother
{
    private readonly BuildOptions options;
    private readonly KernelChooser chooser;
    private readonly SeparableTransform? aliasFilter;
    private readonly SeparableTransform? refinementFilter;
    private Convolution? convolution;

    public EpsfSmoother(Shape shape, BuildOptions options)
    {
        this.options = options;
        chooser = new KernelChooser(shape);
        convolution = options.Kernel is { } given ? new Convolution(given, shape) : null;
        aliasFilter = AliasFilter.Create(shape, options.Oversampling, options.AliasPassband, isRefining: false);
        refinementFilter = AliasFilter.Create(shape, options.Oversampling, options.AliasPassband, isRefining: true);
    }

    /// <summary>The kernel in use, or null if there is none.</summary>
    public Grid? Kernel => convolution?.Kernel;

    /// <summary>Chooses the kernel for an ePSF that has just been updated, unless the caller gave one.</summary>
    /// <param name="epsf">The ePSF's values.</param>
    /// <param name="estimator">The estimator of the update, which knows the noise in those values.</param>
    /// <param name="fwhm">The ePSF's widths in grid steps, if they could be measured.</param>
    /// <param name="stage">The stage of the loop.</param>
    public void ChooseKernel(Grid epsf, GridpointEstimator estimator, Point? fwhm, StackingStage stage)
    {
        convolution = options.KernelChoice switch
        {
            KernelChoice.Given => convolution,
            KernelChoice.LeastRisk when stage != StackingStage.WarmUp => chooser.LeastRisk(epsf, estimator.Variance),
            _ => chooser.FromWidth(fwhm?.Smaller),
        };
    }

    /// <summary>Smooths an ePSF in place.</summary>
    public void Apply(Grid epsf, StackingStage stage)
    {
        var filter = stage switch
        {
            StackingStage.WarmUp => aliasFilter,
            StackingStage.Main => options.FilterAliases ? aliasFilter : null,
            _ => refinementFilter,
        };
        convolution?.Apply(epsf, epsf);
        filter?.Apply(epsf, epsf);
    }
}
