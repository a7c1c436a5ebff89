using Epsf.Fitting;
using Epsf.Variation;

namespace Epsf.Joint;

/// <summary>
/// What linked views share. A view's log flux and centre are its star's, plus its frame's correction,
/// plus a stray whose size is estimated from the sample. A view that strays much further, as that of a
/// variable star or a wrong link does, is tied only loosely.
/// </summary>
internal sealed class Ties
{
    private const int Rounds = 6;

    // A frame's offset can trade against errors of pixel phase, so it is solved for with the ePSF. With
    // more frames than this the trade averages out, and they are fitted between steps instead.
    private const int MostSharedFrames = 24;

    // A view is loosened beyond the first of these many σ, and reported beyond the second.
    private const double LooseSigmas = 3, StraySigmas = 5;

    // So loose that the tie is as good as cut, in log flux or pixels.
    private const double Cut = 3;

    private readonly View[] views;
    private readonly bool tiesFluxes, tiesCenters;
    private readonly int[][] linked;
    private readonly Quad[] bases, corrections, errors, distortions;
    private readonly Quad[] stars;

    public Ties(View[] views, IReadOnlyList<Star> given, LinkedViews links, bool fluxes, bool centers)
    {
        (this.views, tiesFluxes, tiesCenters) = (views, fluxes, centers);
        linked = fluxes || centers ? [.. links.Stars] : [];
        (bases, corrections, errors, stars) = (new Quad[views.Length], new Quad[views.Length], new Quad[views.Length], new Quad[linked.Length]);
        distortions = new Quad[views.Length];
        foreach (var (view, origin, map) in links.Maps)
        {
            bases[view] = Vector256.Create(0, origin.X, origin.Y, 0);
            views[view].FromStar = new(Vector256.Create(1.0, 0, 0, 0), Vector256.Create(0, map.XX, map.XY, 0), Vector256.Create(0, map.YX, map.YY, 0), default);
        }

        var members = linked.SelectMany(star => star).ToHashSet();
        Stars = [.. linked, .. Enumerable.Range(0, views.Length).Where(i => !members.Contains(i)).Select(i => new[] { i })];
        Frames = [.. members.Order().GroupBy(links.FrameOf).Select(frame => new FrameCorrection(frame.Key, [.. frame], given))];
        FrameCorrection[] large = [.. Frames.Where(frame => frame.Members.Length >= FrameCorrection.LeastForOffset)];
        SharedFrames = large.Length <= MostSharedFrames ? large : [];
        foreach (var (slot, frame) in SharedFrames.Index())
        {
            Array.ForEach(frame.Members, i => views[i].FrameSlot = slot);
        }
    }

    /// <summary>The views of each star, linked or not.</summary>
    public int[][] Stars { get; }

    public FrameCorrection[] Frames { get; }

    /// <summary>The frames whose offsets are shared unknowns.</summary>
    public FrameCorrection[] SharedFrames { get; }

    /// <summary>The distortion that the predictions allow for.</summary>
    public Distortion? Distortion { get; private set; }

    /// <summary>The centres of the linked views, each weighed by its error and its stray.</summary>
    public DistortionFitter Centers(Domain domain) => new(
        (tiesCenters ? linked : []).Select(star => star.Where(i => views[i].IsUsed)
            .Select(i => (views[i], views[i].Center - new Point(bases[i][1], bases[i][2]), Math.Min(Precision(i)[1], Precision(i)[2]))).ToArray()),
        domain);

    public void AllowFor(Distortion distortion)
    {
        Distortion = distortion;
        foreach (var i in linked.SelectMany(star => star))
        {
            var (x, y) = distortion.At(views[i].Place);
            distortions[i] = Vector256.Create(0, x, y, 0);
        }
    }

    /// <summary>Sets each view's prediction and slack, from the views' own fits.</summary>
    public void Update(ViewFitter fitter)
    {
        for (var i = 0; i < views.Length; i++)
        {
            var covariance = fitter.Covariance(views[i].Information);
            errors[i] = Vector256.Create(covariance.R0[0], covariance.R1[1], covariance.R2[2], 1) / views[i].Weight;
            (views[i].Predicted, views[i].Slack) = (views[i].Own.WithElement(3, 0), Vector256.Create(0, 0, 0, fitter.SkyScatter));
        }

        // Medians come first, since a wrong link would drag a mean far from all the views.
        for (var round = 0; round < Rounds && linked.Length > 0; round++)
        {
            for (var star = 0; star < linked.Length; star++)
            {
                PlaceStar(star, byMedian: round < 2);
            }

            if (round == Rounds - 1)
            {
                EstimateScatter();
                break;
            }

            foreach (var frame in Frames)
            {
                frame.Fit(views, corrections, round < 2 ? null : Precision);
            }

            EstimateScatter();
        }

        for (var i = 0; i < views.Length; i++)
        {
            views[i].Best = Shared(i);
        }

        foreach (var frame in SharedFrames)
        {
            Array.ForEach(frame.Members, i => views[i].FrameOffset = frame.Offset);
        }
    }

    /// <summary>A view's best parameters, given both its own pixels and its star's other views.</summary>
    private Quad Shared(int view)
    {
        var (own, square) = (views[view].Own, views[view].Slack * views[view].Slack);
        var best = views[view].Predicted + square / (square + errors[view]) * (own - views[view].Predicted);
        return views[view].IsUsed ? best.WithElement(3, own[3]) : own;
    }

    private Quad Precision(int view) => Quad.One / (errors[view] + views[view].Slack * views[view].Slack);

    private void PlaceStar(int star, bool byMedian)
    {
        var (normal, target) = (Matrix4.Diagonal(Vector256.Create(0.0, 0, 0, 1)), Quad.Zero);
        var places = new List<Quad>();
        foreach (var i in linked[star].Where(i => views[i].IsUsed))
        {
            var weighted = views[i].FromStar.Transposed * (byMedian ? Matrix4.Identity : Matrix4.Diagonal(Precision(i)));
            var (part, pull) = (weighted * views[i].FromStar, weighted * (views[i].Own - bases[i] - distortions[i] - corrections[i]));
            (normal, target) = (normal + part, target + pull);
            places.Add(byMedian ? (part + Matrix4.Diagonal(Vector256.Create(0.0, 0, 0, 1))).Inverse * pull : default);
        }

        if (places.Count > 0)
        {
            double Median(int axis) => Sorting.PartitionToMedian(places.Select(place => place[axis]).ToArray());
            stars[star] = byMedian ? Vector256.Create(Median(0), Median(1), Median(2), 0) : normal.Inverse * target;
        }

        foreach (var i in linked[star].Where(i => views[i].IsUsed))
        {
            views[i].Predicted = bases[i] + distortions[i] + corrections[i] + views[i].FromStar * stars[star];
        }
    }

    private void EstimateScatter()
    {
        List<(double, double)> fluxes = [], xs = [], ys = [];
        var squares = new Quad[views.Length];
        foreach (var star in linked)
        {
            var count = star.Count(i => views[i].IsUsed);
            foreach (var i in star.Where(i => views[i].IsUsed && count > 1))
            {
                // A view draws its star's mean toward itself.
                var stray = views[i].Own - views[i].Predicted;
                squares[i] = stray * stray * count / (count - 1);
                fluxes.Add((squares[i][0], errors[i][0]));
                xs.Add((squares[i][1], errors[i][1]));
                ys.Add((squares[i][2], errors[i][2]));
            }
        }

        var (fluxScatter, centerScatter) = (ExcessScatter.Of([.. fluxes]), Math.Max(ExcessScatter.Of([.. xs]), ExcessScatter.Of([.. ys])));
        foreach (var i in linked.SelectMany(star => star))
        {
            var (flux, fluxStrays) = Slack(squares[i][0], errors[i][0], fluxScatter, tiesFluxes);
            var (center, centerStrays) = Slack(Math.Max(squares[i][1], squares[i][2]), Math.Max(errors[i][1], errors[i][2]), centerScatter, tiesCenters);
            (views[i].Slack, views[i].FluxStrays, views[i].CenterStrays) = (Vector256.Create(flux, center, center, views[i].Slack[3]), fluxStrays, centerStrays);
        }
    }

    /// <summary>Past the limit, a view's weight falls as the fourth power of its stray.</summary>
    private static (double Slack, bool Strays) Slack(double square, double error, double scatter, bool isTied)
    {
        var usual = error + scatter * scatter;
        var excess = Math.Max(square / usual / (LooseSigmas * LooseSigmas), 1);
        return isTied ? (Math.Min(Math.Sqrt(scatter * scatter + usual * (excess * excess - 1)), Cut), square > StraySigmas * StraySigmas * usual) : (Cut, false);
    }
}
