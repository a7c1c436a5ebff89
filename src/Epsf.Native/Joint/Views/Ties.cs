using Epsf.Variation;

namespace Epsf.Joint.Views;

/// <summary>Works out what linked views share, from their own fits.</summary>
/// <remarks>
/// The log flux and centre of view v of star s are
/// <code>θᵥ = originᵥ + distortion(placeᵥ) + correctionᵥ + Mᵥ uₛ + δᵥ.</code>
/// The origin and the map M come from the WCS, u is the star's log flux and place, and the correction is that of the
/// view's frame. The deviation δ has a Gaussian prior, whose width <see cref="TieWidths"/> estimates. The stars, the
/// frames and the widths are fitted by turns.
/// </remarks>
internal sealed class Ties
{
    // The frames' corrections carry over from one solve of the ties to the next, so a few rounds are enough.
    private const int Rounds = 6;

    // The first rounds use medians, since a wrong link would drag a mean far from all the views.
    private const int MedianRounds = 2;

    private readonly Linkage linkage;
    private readonly FrameCorrection[] frames;
    private readonly ViewParameters[] corrections;
    private readonly ViewParameters[] distortions;
    private readonly TieState[] states;

    public Ties(Linkage linkage, IReadOnlyList<View> views)
    {
        this.linkage = linkage;
        frames = [.. linkage.Frames.Select(frame => new FrameCorrection(frame, views))];
        corrections = new ViewParameters[views.Count];
        distortions = new ViewParameters[views.Count];
        states = new TieState[views.Count];
    }

    public IEnumerable<FrameOffset> FrameOffsets => frames.Select(frame => frame.Result);

    /// <summary>A star has no sky. Adding this to its normal matrix makes that invertible.</summary>
    private static Matrix4 UnitSky => ViewParameters.OnlySky(1).Diagonal;

    /// <summary>Evaluates a distortion where the linked views now are, for all later predictions.</summary>
    public void AllowFor(Distortion distortion, IReadOnlyList<View> views)
    {
        foreach (var i in linkage.LinkedStars.SelectMany(star => star))
        {
            distortions[i] = ViewParameters.OnlyCenter(distortion.At(views[i].Place));
        }
    }

    /// <summary>The tie of every view.</summary>
    public Tie[] Solve(IReadOnlyList<View> views, SkyPrior sky)
    {
        for (var i = 0; i < states.Length; i++)
        {
            states[i] = new TieState(views[i], sky);
        }

        if (linkage.LinkedStars.Count > 0)
        {
            FitStarsAndFrames();
        }

        var frameOffsets = new ViewParameters[states.Length];
        foreach (var frame in frames)
        {
            foreach (var i in frame.Members.Where(i => linkage.LinkOf(i).FrameSlot is not null))
            {
                frameOffsets[i] = frame.Result.Offset;
            }
        }

        return [.. frameOffsets.Select((offset, i) => states[i].ToTie(offset))];
    }

    private void FitStarsAndFrames()
    {
        var usedViews = linkage.LinkedStars.Select(star => Array.FindAll(star, i => states[i].IsUsed)).ToArray();
        for (var round = 0; round < Rounds; round++)
        {
            var byMedian = round < MedianRounds;
            foreach (var star in usedViews.Where(star => star.Length > 0))
            {
                Predict(star, byMedian ? MedianOfViews(star) : MeanOfViews(star));
            }

            // The last round leaves the frames alone, so that the stars agree with the final corrections.
            if (round < Rounds - 1)
            {
                foreach (var frame in frames)
                {
                    frame.Improve(states, corrections, byMedian);
                }
            }

            TieWidths.Estimate(states, linkage, usedViews);
        }
    }

    /// <summary>A star's u by weighted least squares: (Σ MᵀPM)⁻¹ Σ MᵀP y, for each view's precision P.</summary>
    private ViewParameters MeanOfViews(int[] star)
    {
        var normal = UnitSky;
        var target = default(ViewParameters);
        foreach (var i in star)
        {
            var fromStar = linkage.LinkOf(i).FromStar;
            var weighted = fromStar.Transposed * states[i].Precision.Diagonal;
            normal += weighted * fromStar;
            target += weighted * PartOfStar(i);
        }

        return normal.Inverse * target;
    }

    /// <summary>A star's u as the median of those that its views give, one at a time.</summary>
    private ViewParameters MedianOfViews(int[] star)
    {
        var estimates = Array.ConvertAll(star, i =>
        {
            var fromStar = linkage.LinkOf(i).FromStar;
            return (fromStar.Transposed * fromStar + UnitSky).Inverse * (fromStar.Transposed * PartOfStar(i));
        });
        return new(estimates.Median(u => u.LogFlux), estimates.Median(u => u.X), estimates.Median(u => u.Y), sky: 0);
    }

    /// <summary>The y that measures M u: a view's fitted parameters, less the parts that are not its star's.</summary>
    private ViewParameters PartOfStar(int view) =>
        states[view].Fitted - Origin(view) - distortions[view] - corrections[view];

    private void Predict(int[] star, ViewParameters ofStar)
    {
        foreach (var i in star)
        {
            states[i].Predicted = Origin(i) + distortions[i] + corrections[i] + linkage.LinkOf(i).FromStar * ofStar;
        }
    }

    private ViewParameters Origin(int view) => ViewParameters.OnlyCenter(linkage.LinkOf(view).Origin);
}
