using Epsf.Joint.Views;
using Epsf.Variation;

namespace Epsf.Joint.Terms;

/// <summary>The measured centre of one linked view.</summary>
/// <param name="Star">Its star's rank by flux.</param>
/// <param name="Frame">Its frame.</param>
/// <param name="Place">Where it was measured on the detector.</param>
/// <param name="Affine">The factors (1, u, v, 0) of a <see cref="FrameMap"/> there.</param>
/// <param name="FromStar">The derivative of its centre by its star's place.</param>
/// <param name="Offset">Its centre, less the origin of that map.</param>
/// <param name="Weight">1 / the variance of each coordinate.</param>
internal readonly record struct LinkedCenter(
    int Star, int Frame, Point Place, Quad Affine, Matrix2 FromStar, Point Offset, double Weight);

/// <summary>A frame's shift along x and along y, each as the coefficients of (1, u, v, 0).</summary>
internal readonly record struct FrameMap(Quad X, Quad Y)
{
    public const int SlopeCount = 4;

    /// <summary>The coefficients of the linear part.</summary>
    public double[] Slopes => [X[1], Y[1], X[2], Y[2]];

    public double SquaredSlopes => X[1] * X[1] + X[2] * X[2] + Y[1] * Y[1] + Y[2] * Y[2];

    public static FrameMap operator +(FrameMap a, FrameMap b) => new(a.X + b.X, a.Y + b.Y);

    public static FrameMap operator -(FrameMap a, FrameMap b) => new(a.X - b.X, a.Y - b.Y);

    public static FrameMap operator /(FrameMap a, double divisor) => new(a.X / divisor, a.Y / divisor);

    public Point At(Quad affine) => new(Vector256.Dot(X, affine), Vector256.Dot(Y, affine));
}

/// <summary>
/// The centres of the linked views. A distortion shows only in what each star's place and each frame's affine map
/// cannot explain, and this takes those two out of any set of shifts.
/// </summary>
internal sealed class LinkedCenters
{
    // Stars and frames are fitted by turns. Most stars are in most frames, so a few turns are enough.
    private const int Sweeps = 4;

    // The precision of a very weak prior on a frame's shift, which keeps a frame with no stars solvable.
    private const double ShiftDamping = 1e-9;

    private readonly LinkedCenter[] centers;

    public LinkedCenters(ViewSet views, Domain domain)
    {
        var linked = views.Linkage.TiesCenters ? views.Linkage.LinkedStars : [];
        int[][] stars =
        [
            .. linked
                .Select(star => Array.FindAll(star, i => views[i].IsUsed))
                .Where(star => star.Length > 1)
                .OrderBy(star => star.Max(i => views[i].Flux)),
        ];
        centers = [.. stars.SelectMany((star, rank) => star.Select(i => Measure(rank, i)))];
        StarCount = stars.Length;
        FrameCount = centers.Length > 0 ? centers.Max(center => center.Frame) + 1 : 0;

        LinkedCenter Measure(int star, int index)
        {
            var view = views[index];
            var link = views.Linkage.LinkOf(index);
            var u = domain.Value(new Term(X: 1), view.Place);
            var v = domain.Value(new Term(Y: 1), view.Place);
            var weight = Math.Min(view.Tie.Precision.X, view.Tie.Precision.Y);
            var affine = Vector256.Create(1, u, v, 0);
            return new LinkedCenter(star, view.Frame, view.Place, affine, link.Map, view.Center - link.Origin, weight);
        }
    }

    public int StarCount { get; }

    public int FrameCount { get; }

    public IReadOnlyList<LinkedCenter> All => centers;

    /// <summary>Subtracts from some shifts what the stars and the frames explain. Returns the frames' maps.</summary>
    /// <param name="shifts">A shift for each centre.</param>
    /// <param name="slopeWidth">The prior σ of a frame's linear terms, in pixels at the field's edge.</param>
    public FrameMap[] RemoveStarsAndFrames(Point[] shifts, double slopeWidth)
    {
        var slopePrecision = 1 / (slopeWidth * slopeWidth);
        var prior = Vector256.Create(ShiftDamping, slopePrecision, slopePrecision, 1);
        var starCovariances = StarCovariances();
        var frameCovariances = FrameCovariances(prior);
        var maps = new FrameMap[FrameCount];
        for (var sweep = 0; sweep < Sweeps; sweep++)
        {
            RemoveStars(shifts, starCovariances);
            RemoveFrames(shifts, maps, frameCovariances, prior);
        }

        RemoveStars(shifts, starCovariances);
        return maps;
    }

    private Matrix2[] StarCovariances()
    {
        var normals = new Matrix2[StarCount];
        foreach (var center in centers)
        {
            var map = center.FromStar;
            var square = Matrix2.Outer(new Point(map.XX, map.XY)) + Matrix2.Outer(new Point(map.YX, map.YY));
            normals[center.Star] += center.Weight * square;
        }

        return Array.ConvertAll(normals, normal => normal.Inverse);
    }

    private Matrix4[] FrameCovariances(Quad prior)
    {
        Matrix4[] normals = [.. Enumerable.Repeat(Matrix4.Diagonal(prior), FrameCount)];
        foreach (var center in centers)
        {
            var affine = center.Affine;
            var square = new Matrix4(affine, affine[1] * affine, affine[2] * affine, default);
            normals[center.Frame] += center.Weight * square;
        }

        return Array.ConvertAll(normals, normal => normal.Inverse);
    }

    private void RemoveStars(Point[] shifts, Matrix2[] covariances)
    {
        var targets = new Point[StarCount];
        for (var i = 0; i < centers.Length; i++)
        {
            var map = centers[i].FromStar;
            var pull = shifts[i].X * new Point(map.XX, map.XY) + shifts[i].Y * new Point(map.YX, map.YY);
            targets[centers[i].Star] += centers[i].Weight * pull;
        }

        for (var i = 0; i < centers.Length; i++)
        {
            var star = centers[i].Star;
            shifts[i] -= centers[i].FromStar * (covariances[star] * targets[star]);
        }
    }

    /// <summary>Fits a further change in each frame's map, adds it to the map and takes it from the shifts.</summary>
    private void RemoveFrames(Point[] shifts, FrameMap[] maps, Matrix4[] covariances, Quad prior)
    {
        var targets = Array.ConvertAll(maps, map => new FrameMap(-prior * map.X, -prior * map.Y));
        for (var i = 0; i < centers.Length; i++)
        {
            var pull = centers[i].Weight * shifts[i];
            targets[centers[i].Frame] += new FrameMap(pull.X * centers[i].Affine, pull.Y * centers[i].Affine);
        }

        var changes = new FrameMap[FrameCount];
        for (var frame = 0; frame < FrameCount; frame++)
        {
            changes[frame] = new FrameMap(covariances[frame] * targets[frame].X, covariances[frame] * targets[frame].Y);
            maps[frame] += changes[frame];
        }

        for (var i = 0; i < centers.Length; i++)
        {
            shifts[i] -= changes[centers[i].Frame].At(centers[i].Affine);
        }
    }
}
