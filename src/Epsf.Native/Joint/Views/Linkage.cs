using Epsf.Fitting;
using Epsf.Joint.Basis;

namespace Epsf.Joint.Views;

/// <summary>The linked views of one frame.</summary>
/// <param name="Number">The caller's number for the frame.</param>
/// <param name="Members">The indices of the views.</param>
internal sealed record LinkedFrame(int Number, int[] Members);

/// <summary>
/// How a view's parameters follow from its star's. By the WCS, its centre is Origin + Map × u, where u is the star's
/// place in the pixels of the star's first view.
/// </summary>
/// <param name="Origin">The view's centre for u = 0.</param>
/// <param name="Map">The derivative of the view's centre by u.</param>
/// <param name="FrameSlot">Its frame's place among those whose offsets are solved for with the ePSF, if any.</param>
internal sealed record ViewLink(Point Origin, Matrix2 Map, int? FrameSlot = null)
{
    /// <summary>That of a view that is its star's only one.</summary>
    public static ViewLink None { get; } = new(default, Matrix2.Isotropic(1));

    /// <summary>The derivatives of the view's parameters by its star's. A star has no sky.</summary>
    public Matrix4 FromStar { get; } = new(
        Vector256.Create(1.0, 0, 0, 0),
        Vector256.Create(0, Map.XX, Map.XY, 0),
        Vector256.Create(0, Map.YX, Map.YY, 0),
        Quad.Zero);

    /// <summary>Which of the <see cref="Offsets"/> adds to one of the view's parameters, if any does.</summary>
    public int? OffsetOf(int parameter)
    {
        if (parameter == ViewParameters.SkyIndex)
        {
            return Offsets.Sky;
        }

        return FrameSlot is { } slot ? Offsets.OfFrame(slot, parameter) : null;
    }
}

/// <summary>Which views are of one star, and which are in one frame. It does not change during a solve.</summary>
internal sealed class Linkage
{
    // A frame's offset can trade against errors of pixel phase, so it is solved for with the ePSF. With
    // more frames than this the trade averages out, and they are only fitted between steps.
    private const int MostFrameSlots = 24;

    private readonly ViewLink[] viewLinks;

    /// <param name="viewCount">The number of views.</param>
    /// <param name="links">The links that the caller gave.</param>
    /// <param name="tiesFluxes">Whether a star's views share its flux.</param>
    /// <param name="tiesCenters">Whether they share its place on the sky.</param>
    public Linkage(int viewCount, LinkedViews links, bool tiesFluxes, bool tiesCenters)
    {
        TiesFluxes = tiesFluxes;
        TiesCenters = tiesCenters;
        LinkedStars = tiesFluxes || tiesCenters ? [.. links.Stars] : [];

        var linked = LinkedStars.SelectMany(star => star).ToHashSet();
        var single = Enumerable.Range(0, viewCount).Where(i => !linked.Contains(i));
        Stars = [.. LinkedStars, .. single.Select(i => new[] { i })];
        Frames = [.. linked.Order().GroupBy(links.FrameOf).Select(frame => new LinkedFrame(frame.Key, [.. frame]))];

        viewLinks = [.. Enumerable.Repeat(ViewLink.None, viewCount)];
        foreach (var (view, origin, map) in links.Maps)
        {
            viewLinks[view] = new ViewLink(origin, map);
        }

        LinkedFrame[] large = [.. Frames.Where(frame => frame.Members.Length >= FrameCorrection.LeastForOffset)];
        FrameSlots = large.Length <= MostFrameSlots ? large.Length : 0;
        for (var slot = 0; slot < FrameSlots; slot++)
        {
            foreach (var view in large[slot].Members)
            {
                viewLinks[view] = viewLinks[view] with { FrameSlot = slot };
            }
        }
    }

    public bool TiesFluxes { get; }

    public bool TiesCenters { get; }

    /// <summary>The indices of the views of each star that has several.</summary>
    public IReadOnlyList<int[]> LinkedStars { get; }

    /// <summary>The same for every star: those, and then each other view as a star of its own.</summary>
    public IReadOnlyList<int[]> Stars { get; }

    /// <summary>The frames that have linked views.</summary>
    public IReadOnlyList<LinkedFrame> Frames { get; }

    /// <summary>The number of frames whose offsets are solved for with the ePSF.</summary>
    public int FrameSlots { get; }

    public ViewLink LinkOf(int view) => viewLinks[view];
}
