using Epsf.Interpolation;
using Epsf.Synthetic;
using Epsf.Variation;

namespace Epsf.Abi.Calls;

/// <summary>Makes and evaluates models. The other side is _native/models.py.</summary>
internal static class ModelCalls
{
    public static void Create(Call call, Grid values)
    {
        var interpolation = call.Given.Part("interpolation");
        var oversampling = call.Given.Shape("oversampling");
        var origin = call.Given.Point("origin");
        var model = interpolation.Text("kind") == "knots"
            ? new EpsfModel((ReadSpline(interpolation, values), 1), oversampling, origin)
            : new EpsfModel(values, oversampling, ReadInterpolator(interpolation), origin, call.Caller.Poll);
        SendHandle(call, model);
    }

    public static void CreateGrid(Call call)
    {
        var models = Array.ConvertAll(call.Given.Numbers("models"), handle => Models.Get((long)handle));
        SendHandle(call, new GriddedEpsf(models, call.Given.Numbers("columns"), call.Given.Numbers("rows")));
    }

    public static void CreateVarying(Call call, Grid[] components)
    {
        var given = call.Given;
        var spline = ReadSpline(given.Part("knots"), components[0]);
        var oversampling = given.Shape("oversampling");
        var origin = given.Point("origin");
        var model = new VaryingEpsf(
            [.. given.Parts("terms").Select(ReadTerm)],
            components,
            ReadDomain(given.Part("domain")),
            coefficients => new((spline.With(coefficients), 1), oversampling, origin),
            given.Numbers("amplitudes"));
        SendHandle(call, model);
    }

    public static void OfStar(Call call) =>
        SendHandle(call, ReadVarying(call.Given).Of(call.Given.Point("place"), call.Given.Number("flux")));

    public static void Factors(Call call)
    {
        var epsf = ReadVarying(call.Given);
        var place = call.Given.Point("place");
        var flux = call.Given.Number("flux");
        call.Report.Send("values", epsf.Terms.Select(term => epsf.Factor(term, place, flux)));
        var slopes = epsf.FactorSlopes(place, flux);
        call.Report.Send("by_x", slopes.Select(slope => slope.ByX));
        call.Report.Send("by_y", slopes.Select(slope => slope.ByY));
        call.Report.Send("by_flux", slopes.Select(slope => slope.ByFlux));
    }

    /// <summary>The slopes are found only if there is room for them.</summary>
    public static void Evaluate(
        EpsfModel model,
        Span<double> dx,
        Span<double> dy,
        Span<double> values,
        Span<double> slopesX,
        Span<double> slopesY)
    {
        for (var i = 0; i < values.Length; i++)
        {
            var offset = new Point(dx[i], dy[i]);
            if (slopesX.IsEmpty)
            {
                values[i] = model.ValueAt(offset);
                continue;
            }

            values[i] = model.ValueAt(offset, out var slope);
            slopesX[i] = slope.X;
            slopesY[i] = slope.Y;
        }
    }

    public static void Synthesize(Call call, Span<double> dx, Span<double> dy, Span<double> values)
    {
        var components = call.Given.Parts("components").Select(ReadComponent);
        var epsf = new SyntheticEpsf(components, call.Given.Number("fill_factor"));
        for (var i = 0; i < values.Length; i++)
        {
            values[i] = epsf.ValueAt(new(dx[i], dy[i]));
        }
    }

    public static void Distort(Call call, Span<Point> places)
    {
        var given = call.Given;
        var domain = ReadDomain(given.Part("domain"));
        var distortion = new Distortion(domain, given.Integer("degree"), given.Numbers("coefficients"));
        foreach (ref var place in places)
        {
            place = distortion.At(place);
        }
    }

    public static Interpolator ReadInterpolator(Settings given) => given.Text("kind") switch
    {
        "spline" => new SplineInterpolator(given.Integer("degree")),
        "rbf" => new RbfInterpolator(
            given.Choice<RbfKernel>("kernel"),
            given.Number("epsilon"),
            given.Number("smoothing"),
            given.OptionalInteger("degree"),
            given.OptionalInteger("neighbors")),
        var other => throw given.Error("kind", $"cannot be {other}"),
    };

    private static void SendHandle(Call call, EpsfField model) => call.Report.Send("handle", Models.Add(model));

    private static VaryingEpsf ReadVarying(Settings given) =>
        given.Model("model") as VaryingEpsf ?? throw given.Error("model", "has no components");

    private static TensorSpline ReadSpline(Settings given, Grid coefficients)
    {
        if (given.Text("kind") != "knots")
        {
            throw given.Error("kind", "must be knots");
        }

        var degree = given.Integer("degree");
        var alongY = new SplineBasis(given.Numbers("y"), degree);
        var alongX = new SplineBasis(given.Numbers("x"), degree);
        return new(alongY, alongX, coefficients, given.Shape("table_shape"));
    }

    private static Term ReadTerm(Settings given) =>
        new(given.Integer("x"), given.Integer("y"), given.Integer("flux"), given.Integer("mode"));

    private static Domain ReadDomain(Settings given) => new(
        new(given.Number("middle_x"), given.Number("middle_y")),
        new(given.Number("half_x"), given.Number("half_y")),
        given.Number("middle_flux"),
        given.Number("half_flux"));

    private static GaussianComponent ReadComponent(Settings given) => new(
        given.Number("sigma_x"),
        given.Number("sigma_y"),
        given.Number("degrees"),
        given.Number("skew"),
        given.Point("offset"),
        given.Number("amplitude"));
}
