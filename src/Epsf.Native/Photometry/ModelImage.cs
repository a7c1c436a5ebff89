using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>A star whose place and flux are known.</summary>
/// <param name="Position">Where it is in the image.</param>
/// <param name="Flux">Its flux.</param>
public readonly record struct PlacedStar(Point Position, double Flux);

/// <summary>Draws stars.</summary>
public static class ModelImage
{
    // Each thread draws whole bands of this many rows. Every pixel then sums its stars in one fixed order.
    private const int BandHeight = 64;

    /// <summary>The light of some stars, with no sky. A star whose place or flux is not finite has none.</summary>
    /// <param name="epsf">The ePSF.</param>
    /// <param name="stars">The stars. They may be off the image.</param>
    /// <param name="shape">The image's shape.</param>
    /// <param name="threads">The number of threads, or 0 for one per processor.</param>
    public static Grid Of(EpsfField epsf, IReadOnlyList<PlacedStar> stars, Shape shape, int threads = 0)
    {
        using var team = new WorkerTeam(threads);
        return Of(epsf, stars, shape, team);
    }

    internal static Grid Of(EpsfField epsf, IReadOnlyList<PlacedStar> stars, Shape shape, WorkerTeam team)
    {
        if (shape.Shorter < 1 || (long)shape.Y * shape.X > Array.MaxLength)
        {
            throw BadInput.Error($"An image cannot have shape {shape}.");
        }

        var image = new Grid(shape);
        AddLight(image, stars, star => epsf.At(star.Position, star.Flux), epsf.Reach, team);
        return image;
    }

    internal static void AddLight(
        Grid image,
        IReadOnlyList<PlacedStar> stars,
        Func<PlacedStar, IStarShape> shapeOf,
        Point reach,
        WorkerTeam team)
    {
        var stamps = team.ForEachWorker(() => new Stamp());
        ForEachInBands(image.Shape, stars, _ => reach, team, (star, box, worker) =>
        {
            var stamp = stamps[worker];
            stamp.Sample(shapeOf(star), star.Position, box, withSlopes: false);
            for (var y = 0; y < box.Shape.Y; y++)
            {
                Simd.AddScaled(image.Row(box.Top + y)[box.Left..box.Right], star.Flux, stamp.Values(y));
            }
        });
    }

    /// <summary>Gives each star's pixels to a painter, in parts that no other thread is painting.</summary>
    internal static void ForEachInBands(
        Shape image,
        IReadOnlyList<PlacedStar> stars,
        Func<PlacedStar, Point> reachOf,
        WorkerTeam team,
        Action<PlacedStar, PixelBox, int> paint)
    {
        var bands = new List<(PlacedStar Star, PixelBox Box)>?[(image.Y + BandHeight - 1) / BandHeight];
        foreach (var star in stars)
        {
            var reach = reachOf(star);
            if (!IsNear(star, image, reach))
            {
                continue;
            }

            var box = PixelBox.Covering(star.Position, reach).Within(new PixelBox(0, 0, image));
            for (var band = box.Top / BandHeight; band * BandHeight < box.Bottom; band++)
            {
                var rows = new PixelBox(band * BandHeight, 0, new Shape(BandHeight, image.X));
                bands[band] ??= [];
                bands[band]!.Add((star, box.Within(rows)));
            }
        }

        team.For(bands.Length, batch: 1, (band, worker) =>
        {
            foreach (var (star, box) in bands[band] ?? [])
            {
                paint(star, box, worker);
            }
        });
    }

    private static bool IsNear(PlacedStar star, Shape image, Point reach)
    {
        var (x, y) = star.Position;
        return double.IsFinite(star.Flux) && x >= -reach.X && x <= image.X + reach.X
            && y >= -reach.Y && y <= image.Y + reach.Y;
    }
}
