namespace Epsf.Joint.Views;

/// <summary>
/// The four parameters of a view: log flux, x, y and sky. The same type holds one number for each of them, such as a
/// step, a gradient or a variance. Arithmetic is element by element.
/// </summary>
/// <param name="Values">The four numbers in that order, which is also that of the rows of a view's matrices.</param>
internal readonly record struct ViewParameters(Quad Values)
{
    public const int LogFluxIndex = 0;
    public const int XIndex = 1;
    public const int YIndex = 2;
    public const int SkyIndex = 3;
    public const int Count = 4;

    /// <summary>The number of parameters, from the first, that a star's views share: all but the sky.</summary>
    public const int StarCount = 3;

    public ViewParameters(double logFlux, double x, double y, double sky)
        : this(Vector256.Create(logFlux, x, y, sky))
    {
    }

    public ViewParameters(double logFlux, Point center, double sky)
        : this(logFlux, center.X, center.Y, sky)
    {
    }

    public static ViewParameters Ones => new(Quad.One);

    public double LogFlux => Values[LogFluxIndex];

    /// <summary>The centre's x in the cutout, in pixels.</summary>
    public double X => Values[XIndex];

    /// <summary>The centre's y.</summary>
    public double Y => Values[YIndex];

    /// <summary>The sky that is left in the cutout.</summary>
    public double Sky => Values[SkyIndex];

    public double Flux => Math.Exp(LogFlux);

    public Point Center => new(X, Y);

    /// <summary>The diagonal matrix of these numbers.</summary>
    public Matrix4 Diagonal => Matrix4.Diagonal(Values);

    public double this[int parameter] => Values[parameter];

    public static ViewParameters operator +(ViewParameters a, ViewParameters b) => new(a.Values + b.Values);

    public static ViewParameters operator -(ViewParameters a, ViewParameters b) => new(a.Values - b.Values);

    public static ViewParameters operator *(ViewParameters a, ViewParameters b) => new(a.Values * b.Values);

    public static ViewParameters operator /(ViewParameters a, ViewParameters b) => new(a.Values / b.Values);

    public static ViewParameters operator *(double scale, ViewParameters a) => new(scale * a.Values);

    public static ViewParameters operator /(ViewParameters a, double divisor) => new(a.Values / divisor);

    public static ViewParameters operator *(in Matrix4 matrix, ViewParameters a) => new(matrix * a.Values);

    /// <summary>Zero for all but the sky.</summary>
    public static ViewParameters OnlySky(double sky) => new(0, 0, 0, sky);

    /// <summary>Zero for all but the centre.</summary>
    public static ViewParameters OnlyCenter(Point center) => new(0, center, 0);

    public static ViewParameters RowOf(in Matrix4 matrix, int parameter) => new(matrix[parameter]);

    public static ViewParameters DiagonalOf(in Matrix4 matrix) => new(
        matrix[LogFluxIndex][LogFluxIndex], matrix[XIndex][XIndex], matrix[YIndex][YIndex], matrix[SkyIndex][SkyIndex]);

    public ViewParameters WithSky(double sky) => new(Values.WithElement(SkyIndex, sky));

    public double Dot(ViewParameters other) => Vector256.Dot(Values, other.Values);
}
