using Epsf.Interpolation;
using Epsf.Variation;

namespace Epsf.Photometry;

/// <summary>Finds an image's seeing from its own bright stars, by Gauss-Newton.</summary>
/// <remarks>
/// Each step refits the bright stars, and finds the derivatives D of their light by the seeing's parameters.
/// The part of D that the stars' own fluxes and positions could fit is projected out. The step then solves
/// (Σ w DᵀD + priors) step = Σ w Dᵀr - priors × parameters, summed over the groups with weights w.
/// </remarks>
internal sealed class SeeingFitter
{
    // Each step refits the bright stars, so this limits the time. It is enough to reach the largest blur allowed.
    private const int MaxSteps = 8;

    // A star shows the ePSF's shape only if its flux is this many times its error.
    private const double LeastSignalToNoise = 10;

    // With fewer groups, the median cannot show that one of them fits badly.
    private const int LeastGroups = 3;

    // Fainter stars than these would add time, and little information.
    private const int MostStars = 300;

    // A group keeps its full weight until its reduced χ² is this many times the median.
    private const double OutlierRatio = 2;

    // There are few groups, so they are shared among the threads in small batches.
    private const int GroupsPerBatch = 8;

    private readonly Scene scene;
    private readonly int[] groups;
    private readonly double fwhm;
    private readonly WorkerTeam team;
    private readonly VaryingEpsf? varying;
    private readonly SeeingParameters parameters;

    // A step reads the stars from the first of these, and writes them to the second.
    private readonly Measurement[] previous;
    private readonly Measurement[] results;

    private SeeingFitter(Scene scene, Measurement[] stars, int[] groups, double fwhm, WorkerTeam team)
    {
        this.scene = scene;
        this.groups = groups;
        this.fwhm = fwhm;
        this.team = team;
        varying = scene.Epsf as VaryingEpsf;
        parameters = new SeeingParameters(varying?.Amplitudes ?? [], fwhm);
        previous = [.. stars];
        results = [.. stars];
    }

    /// <summary>The scene's ePSF in the image's seeing. It is unchanged if there are too few bright stars.</summary>
    /// <param name="scene">The scene.</param>
    /// <param name="stars">Its stars, as fitted with its own ePSF. They are not changed.</param>
    /// <param name="fwhm">That ePSF's FWHM in the middle of the image, in pixels.</param>
    /// <param name="team">The threads.</param>
    public static EpsfField Match(Scene scene, Measurement[] stars, double fwhm, WorkerTeam team)
    {
        var brightest = stars
            .Where(star => star.Cautions == Cautions.None && star.Flux > LeastSignalToNoise * star.FluxError)
            .OrderByDescending(star => star.Flux)
            .Take(MostStars);
        int[] groups = [.. brightest.Select(star => star.Group).Distinct()];
        return groups.Length < LeastGroups ? scene.Epsf : new SeeingFitter(scene, stars, groups, fwhm, team).Run();
    }

    private BlurredEpsf Run()
    {
        for (var iteration = 0; iteration < MaxSteps; iteration++)
        {
            var step = SolveStep(RefitGroups(CurrentEpsf()));
            parameters.Move(step);
            if (parameters.IsNegligible(step))
            {
                break;
            }
        }

        return CurrentEpsf();
    }

    private BlurredEpsf CurrentEpsf()
    {
        var inFrame = varying?.InFrame(parameters.ModeAmplitudes) ?? scene.Epsf;
        return new BlurredEpsf(inFrame, scene.Image.Middle, fwhm, parameters.Change);
    }

    /// <summary>Fits the bright groups with an ePSF, and returns the equations of those that can be used.</summary>
    private GroupEquations[] RefitGroups(BlurredEpsf epsf)
    {
        EpsfModel[] derivatives = [.. epsf.Derivatives(), .. varying?.FrameModes ?? []];
        var trial = scene with { Epsf = epsf };
        var fitters = team.ForEachWorker(() => new GroupFitter(trial));
        var equations = new GroupEquations[groups.Length];
        team.For(groups.Length, GroupsPerBatch, (i, worker) =>
        {
            fitters[worker].Fit(groups[i], previous, results);
            equations[i] = EquationsOf(groups[i], fitters[worker], derivatives);
        });
        results.CopyTo(previous, 0);
        return Array.FindAll(equations, group => group.HasCovariance && group.ReducedChiSquare > 0);
    }

    /// <summary>DᵀD and Dᵀr for the group that a fitter has just fitted.</summary>
    private GroupEquations EquationsOf(int group, GroupFitter fitter, EpsfModel[] epsfDerivatives)
    {
        var stars = scene.Groups.Members(group);
        var residuals = fitter.Model.Residuals;
        var n = parameters.Count;
        var derivatives = new Grid(n, fitter.Pixels.Length);
        var equations = new Evidence(n);
        for (var i = 0; i < n; i++)
        {
            var derivative = derivatives.Row(i);
            foreach (var star in stars)
            {
                fitter.Pixels.AddLight(derivative, epsfDerivatives[i], results[star].Position, results[star].Flux);
            }

            fitter.Covariance.ProjectOutStars(derivative);
            equations.Target[i] = Simd.Dot(derivative, residuals);
            for (var j = 0; j <= i; j++)
            {
                equations.Normal[i * n + j] = Simd.Dot(derivative, derivatives.Row(j));
            }
        }

        var degreesOfFreedom = Math.Max(fitter.Pixels.Count - fitter.Model.ParameterCount, 1);
        return new GroupEquations(
            equations,
            ReducedChiSquare: Simd.Dot(residuals, residuals) / degreesOfFreedom,
            HasCovariance: double.IsFinite(results[stars[0]].FluxError));
    }

    private double[] SolveStep(GroupEquations[] usable)
    {
        var chiSquares = Array.ConvertAll(usable, group => group.ReducedChiSquare);
        var median = chiSquares.Length > 0 ? Sorting.PartitionToMedian(chiSquares) : 1;
        var total = new Evidence(parameters.Count);
        foreach (var group in usable)
        {
            // An ordinary group has a weight of 1 / median. That of an outlier falls as the square of its χ².
            var weight = median / Math.Pow(Math.Max(group.ReducedChiSquare / OutlierRatio, median), 2);
            Simd.AddScaled(total.Normal, weight, group.Equations.Normal);
            Simd.AddScaled(total.Target, weight, group.Equations.Target);
        }

        // The parameters bring their own priors, so the solver is asked to add none.
        parameters.AddPriors(total.Normal, total.Target);
        return total.Solve(double.PositiveInfinity);
    }

    private readonly record struct GroupEquations(Evidence Equations, double ReducedChiSquare, bool HasCovariance);
}
