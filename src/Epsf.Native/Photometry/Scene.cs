using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Photometry;

/// <summary>An image's stars before they are fitted: each one's pixels, sky and group.</summary>
internal sealed record Scene
{
    /// <summary>The cautions that come from a star's pixels, sky and twins. A later fit does not clear them.</summary>
    public const Cautions LastingCautions =
        Cautions.PartialBox | Cautions.Saturated | Cautions.NonFiniteSky | Cautions.Unresolved;

    // Choosing a box is very quick, so a thread takes many stars at a time.
    private const int StarsPerBatch = 256;

    public Scene(
        EpsfField epsf,
        SkyImage image,
        Target[] targets,
        Shape box,
        PhotometryOptions options,
        WorkerTeam team)
    {
        Epsf = epsf;
        Image = image;
        Targets = targets;
        MaxShift = new Point(box.X / 2.0, box.Y / 2.0);

        var chooser = new BoxChooser(image, box, epsf.Reach);
        var choices = new BoxChoice[targets.Length];
        team.For(targets.Length, StarsPerBatch, (star, _) => choices[star] = chooser.Choose(targets[star]));
        Boxes = Array.ConvertAll(choices, choice => choice.Box);

        var skies = options.SkyAnnulus is var (inner, outer)
            ? LocalSky.Measure(image, targets, inner, outer, team)
            : Array.ConvertAll(targets, target => target.Sky);

        Groups = new StarGroups(targets, Boxes, options.Simultaneous ? epsf.Reach : null);
        Unfitted = new Measurement[targets.Length];
        for (var star = 0; star < targets.Length; star++)
        {
            var group = Groups.GroupOfStar[star];
            Unfitted[star] = Measurement.Unfitted(choices[star], skies[star]) with
            {
                Group = group,
                GroupSize = Groups.Members(group).Length,
            };
        }
    }

    public EpsfField Epsf { get; init; }

    /// <summary>The ePSF's FWHM in the middle of the image, in pixels.</summary>
    public required double Fwhm { get; init; }

    public SkyImage Image { get; }

    public Target[] Targets { get; }

    /// <summary>The pixels to fit for each star. The box is empty for one that cannot be fitted.</summary>
    public PixelBox[] Boxes { get; }

    public StarGroups Groups { get; }

    /// <summary>What is known of each star before any fit. The fitted quantities are NaN.</summary>
    public Measurement[] Unfitted { get; }

    /// <summary>How far a star may move from its target along each axis: half the fit box.</summary>
    public Point MaxShift { get; }
}
