using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>Fits one group of stars after another, on one thread.</summary>
/// <remarks>A "star" here is an index into the scene's targets, and a "member" is an index within the group.</remarks>
internal sealed class GroupFitter
{
    // A fit from a fair first guess needs far fewer evaluations of the model.
    private const int MaxEvaluations = 100;

    // The fit stops when χ² falls by less than this fraction. It is then within √(this × χ²) σ of the optimum.
    private const double CostTolerance = 1e-8;

    private readonly Scene scene;
    private readonly FirstFluxes firstFluxes;
    private readonly GroupReporter reporter;

    // A solver for each size of group, made when it is first needed.
    private readonly TrustRegionReflective?[] solvers = new TrustRegionReflective[StarGroups.MostMembers + 1];

    public GroupFitter(Scene scene)
    {
        this.scene = scene;
        Pixels = new GroupPixels(scene.Image, scene.Epsf.Reach);
        Model = new GroupModel(Pixels);
        Covariance = new GroupCovariance(Model);
        firstFluxes = new FirstFluxes(Pixels, Model);
        reporter = new GroupReporter(scene, Pixels, Model, Covariance);
    }

    /// <summary>The pixels of the last group that was fitted.</summary>
    public GroupPixels Pixels { get; }

    /// <summary>That group's model, at its best parameters.</summary>
    public GroupModel Model { get; }

    /// <summary>The covariance of those parameters.</summary>
    public GroupCovariance Covariance { get; }

    /// <summary>Fits a group, with the light of its neighbours subtracted.</summary>
    /// <param name="group">The group.</param>
    /// <param name="previous">Every star as it was after the pass before. This is only read.</param>
    /// <param name="results">Every star's result. Only those of the group's members are written.</param>
    public void Fit(int group, Measurement[] previous, Measurement[] results)
    {
        var stars = scene.Groups.Members(group);
        Pixels.Load(stars, scene.Boxes, previous);
        SubtractNeighbors(group, previous);
        FitMembers(stars, previous, results);
        for (var retry = 1; retry < stars.Length && Twins.Flag(stars, results, scene.Fwhm); retry++)
        {
            FitMembers(stars, previous, results);
        }
    }

    private void FitMembers(ReadOnlySpan<int> stars, Measurement[] previous, Measurement[] results)
    {
        var solver = SolverFor(stars.Length);
        Model.Reset(stars.Length);
        StartPositions(stars, previous, solver);
        StartFluxes(stars, results, solver);

        var evaluationsLeft = MaxEvaluations;
        var converged = solver.Minimize(Model, ref evaluationsLeft);

        Covariance.Update(solver.Position, hasErrors: scene.Image.Errors is not null, DegreesOfFreedom(stars));
        for (var member = 0; member < stars.Length; member++)
        {
            var star = stars[member];
            reporter.Write(member, star, solver.Position, converged, ref results[star]);
        }
    }

    private TrustRegionReflective SolverFor(int members)
    {
        ref var solver = ref solvers[members];
        solver ??= new TrustRegionReflective(ParameterLayout.PerStar * members, CostTolerance);
        return solver;
    }

    private void SubtractNeighbors(int group, Measurement[] previous)
    {
        foreach (var star in scene.Groups.Neighbors(group))
        {
            var flux = previous[star].Flux;
            var position = previous[star].Position;
            if (double.IsFinite(flux))
            {
                Pixels.AddLight(Pixels.Data, scene.Epsf.At(position, flux), position, -flux);
            }
        }
    }

    /// <summary>Starts each member where its last fit left it, or else at its target, and limits its shift.</summary>
    private void StartPositions(ReadOnlySpan<int> stars, Measurement[] previous, TrustRegionReflective solver)
    {
        for (var member = 0; member < stars.Length; member++)
        {
            var target = scene.Targets[stars[member]];
            ref readonly var last = ref previous[stars[member]];
            var position = double.IsFinite(last.Flux) ? last.Position : target.Position;
            Model.SetMember(member, scene.Epsf.At(position, last.Flux), target);

            var shift = position - target.Position;
            Start(solver, ParameterLayout.X(member), shift.X, scene.MaxShift.X);
            Start(solver, ParameterLayout.Y(member), shift.Y, scene.MaxShift.Y);
        }
    }

    /// <summary>Starts each member with its last flux, or else with the flux that fits best at its target.</summary>
    private void StartFluxes(ReadOnlySpan<int> stars, Measurement[] results, TrustRegionReflective solver)
    {
        var twins = 0u;
        for (var member = 0; member < stars.Length; member++)
        {
            twins |= results[stars[member]].Cautions.HasFlag(Cautions.Unresolved) ? 1u << member : 0;
        }

        firstFluxes.Solve(twins);
        for (var member = 0; member < stars.Length; member++)
        {
            ref var result = ref results[stars[member]];
            var isTwin = result.Cautions.HasFlag(Cautions.Unresolved);
            if (double.IsNaN(result.FirstFlux) || isTwin)
            {
                result.FirstFlux = firstFluxes.Flux(member);
            }

            var flux = double.IsFinite(result.Flux) && !isTwin ? result.Flux : firstFluxes.Flux(member);
            var unit = firstFluxes.Unit(member);
            Model.FluxUnit(member) = unit;
            Start(solver, ParameterLayout.Flux(member), flux / unit, limit: double.PositiveInfinity);
            if (isTwin)
            {
                // Twins keep the sign of the light that they share, so neither can run away.
                (flux >= 0 ? solver.Lower : solver.Upper)[ParameterLayout.Flux(member)] = 0;
            }
        }
    }

    /// <summary>Gives a parameter its first value, and bounds of ± limit.</summary>
    private static void Start(TrustRegionReflective solver, int parameter, double value, double limit)
    {
        solver.Position[parameter] = value;
        solver.Lower[parameter] = -limit;
        solver.Upper[parameter] = limit;
    }

    private int DegreesOfFreedom(ReadOnlySpan<int> stars)
    {
        var count = Pixels.Count;
        foreach (var star in stars)
        {
            count -= ParameterLayout.FreeParameters(scene.Targets[star]);
        }

        return count;
    }
}
