using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Stacking;

namespace Epsf.Joint;

/// <summary>Where the solve starts: a first flux, centre and sky for each view, and the ePSF's rough size.</summary>
internal sealed class FirstGuess
{
    private const double FwhmPerSigma = 2.3548;

    // In pixels². A wider ePSF may be flat or hollow in the box where the centre of symmetry is sought.
    private const double CompactVariance = 2.5;

    // An ePSF is hollow, as a doughnut is, if its highest peak is under this fraction of its whole width.
    private const double HollowFraction = 0.6;

    // The knots then follow that peak, but down to no less than this fraction of the width, since it may be noise.
    private const double FinestFraction = 0.25;

    // The stack is the median of about this many stars, which is good enough to start from.
    private const int MostStackedStars = 200;

    // Its second update corrects the first for the slope of the ePSF within each gridsection.
    private const int StackUpdates = 2;

    public FirstGuess(IReadOnlyList<Star> stars, WorkerTeam team)
    {
        FrameNumbers = [.. stars.Select(star => star.Frame).Distinct().Order()];
        View[] given = [.. stars.Select(star => View.Of(star, Array.BinarySearch(FrameNumbers, star.Frame)))];
        ViewWeights.RequireStars(given);
        var (covariance, views) = GaussianGuess.Make(given, team);
        ViewWeights.RequireStars(views);
        Views = views;

        View[] used = [.. views.Where(view => view.IsUsed)];
        IsCompact = covariance.Eigenvalues.Most < CompactVariance;
        Stack = IsCompact ? null : MedianStack(used);

        var narrowestFwhm = FwhmPerSigma * Math.Sqrt(covariance.Eigenvalues.Least);
        var meanFwhm = FwhmPerSigma * Math.Pow(covariance.Determinant, 0.25);
        var peakFwhm = FwhmOfHollowPeak(covariance, narrowestFwhm);
        FinestFwhm = peakFwhm ?? narrowestFwhm;
        Epsf = new EpsfGuess(covariance, CoreFwhm: peakFwhm ?? meanFwhm, used.Median(view => view.Flux));
    }

    /// <summary>The oversampling of <see cref="Stack"/>.</summary>
    public static Shape StackOversampling => new(2, 2);

    /// <summary>The caller's number for each frame, in the order of <see cref="View.Frame"/>.</summary>
    public int[] FrameNumbers { get; }

    public IReadOnlyList<View> Views { get; }

    public EpsfGuess Epsf { get; }

    /// <summary>The width in pixels of the ePSF's finest feature, which sets the spacing of the knots.</summary>
    public double FinestFwhm { get; }

    /// <summary>Whether the ePSF is narrow enough to have a reliable centre of symmetry.</summary>
    public bool IsCompact { get; }

    /// <summary>A table of the stars' median, if the ePSF is wide and so may be far from a Gaussian.</summary>
    public Grid? Stack { get; }

    /// <summary>The median of some of the views, taken evenly by flux. Null if it holds no light.</summary>
    private static Grid? MedianStack(View[] views)
    {
        var step = 1 + views.Length / MostStackedStars;
        Star[] stars =
        [
            .. views
                .OrderBy(view => view.Flux)
                .Where((_, rank) => rank % step == 0)
                .Select(view => new Star(view.Cutout, view.Flux, view.Center)),
        ];
        var stack = PlainStack.Of(stars, StackOversampling, null, GridpointEstimation.Median, StackUpdates, threads: 1);
        return stack.Values.ToArray().Sum() > 0 ? stack : null;
    }

    /// <summary>The width of the stack's highest peak if the ePSF is hollow, or else null.</summary>
    private double? FwhmOfHollowPeak(Matrix2 covariance, double narrowestFwhm)
    {
        if (Stack is null || Fwhm.Measure(Stack)?.InPixels(StackOversampling) is not { } peak)
        {
            return null;
        }

        var isHollow = peak.X < HollowFraction * FwhmPerSigma * Math.Sqrt(covariance.XX)
            || peak.Y < HollowFraction * FwhmPerSigma * Math.Sqrt(covariance.YY);
        return isHollow ? Math.Clamp(peak.Smaller, FinestFraction * narrowestFwhm, narrowestFwhm) : null;
    }
}
