using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Abi.Calls;

/// <summary>Finds stars, and draws them. The other side is _native/finding.py.</summary>
internal static class FindingCalls
{
    public static void Find(Call call, SkyImage image)
    {
        var options = ReadOptions(call.Given.Part("options"));
        var result = StarFinder.Find(call.Given.Model("model"), image, options, call.Caller.Poll);
        var report = call.Report;
        PhotometryCalls.SendStars(report.Part("stars"), [.. result.Stars.Select(star => star.Fit)]);
        report.Send("starts", result.Stars.Select(star => star.Start));
        report.Send("sharpness", result.Stars.Select(star => star.Sharpness));
        report.Send("crowding", result.Stars.Select(star => star.Crowding));
        report.Send("sky", result.Sky);
        report.Send("fwhm", result.Fwhm);
    }

    public static void FindInField(Call call, SkyImage[] images)
    {
        var options = ReadOptions(call.Given.Part("options"));
        Settings[] parts = [.. call.Given.Parts("images")];
        if (parts.Length != images.Length || parts.Length == 0)
        {
            throw call.Given.Error("images", $"must have an entry for each of {images.Length} images");
        }

        using var team = new WorkerTeam(options.Threads, call.Caller.Poll);
        FieldImage[] fieldImages = [.. parts.Zip(images, (part, image) =>
            ReadImage(part.Part("conditions"), image, ReadMap(part.Part("map"))) with
            {
                Scale = part.Number("scale"),
            })];
        var result = FieldFinder.Find(call.Given.Shape("field"), fieldImages, options, team);
        var stars = result.Stars;
        var report = call.Report;
        report.Send("places", stars.Select(star => star.Place));
        report.Send("place_errors", stars.Select(star => star.PlaceError));
        report.Send("fluxes", stars.Select(star => star.Flux));
        report.Send("hole_radii", stars.Select(star => star.HoleRadius));
        report.Send("sharpness", stars.Select(star => star.Shape.Sharpness));
        report.Send("is_extended", stars.Select(star => star.Shape.IsExtended));
        report.Send("is_sharp", stars.Select(star => star.Shape.IsSharp));
        report.Send("is_transient", stars.Select(star => star.IsTransient));
        var hotPixels = (result.HotPixels ?? []).Index().Where(pixel => pixel.Item);
        report.Send("hot_pixels", hotPixels.Select(pixel => pixel.Index));
    }

    public static void Draw(Call call, PlacedStar[] stars)
    {
        using var team = new WorkerTeam(call.Given.Integer("threads"), call.Caller.Poll);
        call.Report.Send("image", ModelImage.Of(call.Given.Model("model"), stars, call.Given.Shape("shape"), team));
    }

    public static FieldImage ReadImage(Settings given, SkyImage image, FieldMap map) =>
        new(image, given.Model("model"), map)
        {
            Gain = given.OptionalNumber("gain"),
            SkySigma = given.OptionalNumber("sky_sigma"),
            MatchSeeing = given.Flag("match_seeing"),
        };

    private static FieldMap ReadMap(Settings given)
    {
        var shape = given.Shape("shape");
        if (shape.Shorter < 2)
        {
            throw given.Error("shape", "must have two nodes along each axis");
        }

        var count = (long)shape.Y * shape.X;
        var x = new Grid(shape, given.Numbers("x", count));
        var y = new Grid(shape, given.Numbers("y", count));
        return new(x, y, given.Number("spacing"));
    }

    private static FindOptions ReadOptions(Settings given) => new()
    {
        Threshold = given.Number("threshold"),
        MaxRounds = given.Integer("max_rounds"),
        Threads = given.Integer("threads"),
    };
}
