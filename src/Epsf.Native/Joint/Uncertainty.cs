namespace Epsf.Joint;

/// <summary>The ePSF's errors, from draws of its posterior.</summary>
/// <param name="Map">The σ of each value in the table.</param>
/// <param name="Flux">The RMS, over pixel phase, of the relative error that it makes in a fitted flux.</param>
/// <param name="Position">The same for a fitted coordinate, in pixels.</param>
public sealed record Uncertainty(Grid Map, double Flux, double Position);
