using Epsf.Fitting;

namespace Epsf.Joint;

/// <summary>One view of a star during the joint solve. Its four parameters are log flux, x, y and sky.</summary>
internal sealed class View(Star given)
{
    public Cutout Cutout => given.Cutout;

    /// <summary>Its frame's place among those of all the views.</summary>
    public int Frame { get; init; }

    /// <summary>Where it is on the detector.</summary>
    public Point Place => given.Origin + Center;

    /// <summary>The value of each of the ePSF's terms.</summary>
    public double[] Factors { get; set; } = [1];

    /// <summary>The fit to this view alone.</summary>
    public Quad Own { get; set; }

    /// <summary>JᵀWJ there, without <see cref="Weight"/>.</summary>
    public Matrix4 Information { get; set; }

    /// <summary>JᵀWr there. It is not zero, since the sky has a prior.</summary>
    public Quad Gradient { get; set; }

    /// <summary>The parameters given its star's other views too, about which the problem is linearised.</summary>
    public Quad Best { get; set; }

    /// <summary>What its star and its frame predict, with no sky.</summary>
    public Quad Predicted { get; set; }

    /// <summary>The part of that which the shared unknowns take over.</summary>
    public Quad FrameOffset { get; set; }

    /// <summary>Its frame's place among those whose offsets are shared unknowns, if it is one.</summary>
    public int? FrameSlot { get; set; }

    /// <summary>The σ by which each parameter may stray from that.</summary>
    public Quad Slack { get; set; }

    /// <summary>The derivatives of the parameters by its star's.</summary>
    public Matrix4 FromStar { get; set; } = Matrix4.Diagonal(Vector256.Create(1.0, 1, 1, 0));

    /// <summary>A factor in the weights of all its pixels.</summary>
    public double Weight { get; set; } = 1;

    /// <summary>A factor in the caller's variances, for a frame that is noisier or quieter than the rest.</summary>
    public double NoiseFactor { get; set; } = 1;

    public Rejection Rejection { get; set; }

    /// <summary>Whether the rejection is final, so that the view is no longer fitted.</summary>
    public bool IsDropped { get; set; }

    public Misfit Misfit { get; set; }

    public bool FluxStrays { get; set; }

    public bool CenterStrays { get; set; }

    public bool IsUsed => Rejection == Rejection.None;

    public double Flux => Math.Exp(Own[0]);

    public Point Center => new(Own[1], Own[2]);

    public static View Of(Star star, int frame)
    {
        const int LeastPixels = 5;
        var (view, (rows, columns)) = (new View(star) { Frame = frame, Own = Vector256.Create(0, star.Center.X, star.Center.Y, 0) }, star.Cutout.Shape);
        if (star.IsExcluded)
        {
            view.Drop(Rejection.Excluded);
        }
        else if (!Enumerable.Range(0, rows * columns).Where(i => !double.IsNaN(star.Cutout[i / columns, i % columns])).Skip(LeastPixels - 1).Any())
        {
            view.Drop(Rejection.Masked);
        }

        return view;
    }

    /// <summary>The view as a fitted star, with the covariance of its own fit. One that could not be measured keeps what it was given.</summary>
    public StarFit ToFit(StarFit first, in Matrix4 covariance)
    {
        var status = Rejection switch
        {
            Rejection.None or Rejection.Excluded => FitStatus.Good,
            Rejection.Masked => FitStatus.FullyMasked,
            Rejection.LeftCutout => FitStatus.LeftCutout,
            _ => FitStatus.NotConverged,
        };
        if (Rejection is Rejection.Excluded or Rejection.Masked or Rejection.LeftCutout or Rejection.NoStar)
        {
            return first with { Status = status, IsExcluded = true };
        }

        Covariance logarithmic = default;
        for (var i = 0; i < 9; i++)
        {
            logarithmic[i] = covariance[i / 3][i % 3];
        }

        return new StarFit
        {
            Flux = 1,
            Center = new(Best[1], Best[2]),
            ChiSquare = Misfit.Core + Misfit.Wings,
            QFit = Misfit.AbsoluteResidual,
            Covariance = logarithmic,
            InternalCovariance = logarithmic,
            Box = new(0, 0, Cutout.Shape),
            Status = status,
            Evaluations = 1,
            IsExcluded = !IsUsed,
            Converged = true,
        }.WithFluxTimes(Math.Exp(Best[0]));
    }

    /// <summary>The offset that adds to a parameter: 0 for the sky, and then three for each frame.</summary>
    public int? OffsetOf(int parameter) => parameter == 3 ? 0 : 1 + 3 * FrameSlot + parameter;

    public void Drop(Rejection reason) => (Rejection, IsDropped) = (reason, true);
}
