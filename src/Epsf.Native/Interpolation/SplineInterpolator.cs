namespace Epsf.Interpolation;

/// <summary>The spline through the gridpoints, with the knots of SciPy's RectBivariateSpline.</summary>
/// <param name="Degree">The degree along each axis, from 1 to 5.</param>
public sealed record SplineInterpolator(int Degree) : Interpolator
{
    internal override (ISurface Surface, int Refinement) Through(Grid values, Action poll)
    {
        if (Degree is < 1 or > SplineBasis.MaxDegree || Degree >= values.Shape.Shorter)
        {
            throw BadInput.Error(
                $"A spline's degree must be from 1 to {SplineBasis.MaxDegree}, "
                + $"and less than the size of its grid, {values.Shape}. It is {Degree}.");
        }

        // The cubic has its own class, which is quicker because its knots are evenly spaced.
        ISurface surface = Degree == 3
            ? Interpolation.BicubicSpline.Through(values)
            : TensorSpline.Through(values, Degree);
        return (surface, Refinement: 1);
    }
}
