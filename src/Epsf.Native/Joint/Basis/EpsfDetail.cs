namespace Epsf.Joint.Basis;

/// <summary>The part of the ePSF that is too fine for its modes. It is the same in every view.</summary>
/// <param name="Axes">Its B-splines, which are finer in the wings than those of the modes.</param>
/// <param name="Coefficients">Its coefficients.</param>
/// <param name="Variance">The variance of its value at the site of each B-spline.</param>
internal sealed record EpsfDetail(SplineAxes Axes, Grid Coefficients, Grid Variance);
