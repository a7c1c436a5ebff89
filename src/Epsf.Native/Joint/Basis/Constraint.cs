namespace Epsf.Joint.Basis;

/// <summary>A pseudo-observation of a linear function of the spline's coefficients c: f·c = value ± width.</summary>
/// <param name="Function">The function f.</param>
/// <param name="Value">The value that it should have.</param>
/// <param name="Width">The σ of that.</param>
/// <param name="SparesGaplessModes">
/// Whether the modes that are made for pixels with no gaps count as meeting it. They would meet it exactly, if the
/// edge of the grid did not cut them.
/// </param>
internal readonly record struct Constraint(Grid Function, double Value, double Width, bool SparesGaplessModes = false);
