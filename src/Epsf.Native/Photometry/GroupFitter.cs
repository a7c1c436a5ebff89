using Epsf.Fitting;

namespace Epsf.Photometry;

/// <summary>Fits one group of stars after another, on one thread.</summary>
internal sealed class GroupFitter
{
    private const int MaxEvaluations = 100, MostParameters = 3 * StarGroups.MostMembers;

    // The fit ends within the root of this × χ², in σ, of the optimum.
    private const double CostTolerance = 1e-8;
    private const double BoundMargin = 1e-3;

    private readonly Scene scene;
    private readonly TrustRegionReflective?[] solvers = new TrustRegionReflective[StarGroups.MostMembers + 1];
    private readonly double[] factor = new double[MostParameters * MostParameters], column = new double[MostParameters];
    private double[] light = [];

    public GroupFitter(Scene scene)
    {
        (this.scene, Pixels) = (scene, new(scene.Image, scene.Epsf.Reach));
        Model = new(Pixels);
    }

    public GroupPixels Pixels { get; }

    public GroupModel Model { get; }

    /// <summary>Fits a group, with its neighbours' light as <paramref name="known"/> has it, and writes its members' results.</summary>
    public void Fit(int group, Measurement[] known, Measurement[] results)
    {
        var members = scene.Groups.Members(group);
        Pixels.Load(members, scene.Boxes, known);
        foreach (var neighbor in scene.Groups.Neighbors(group))
        {
            Subtract(known[neighbor]);
        }

        var solver = solvers[members.Length] ??= new(3 * members.Length, CostTolerance);
        var (budget, freedom) = (MaxEvaluations, Pixels.Count);
        Model.Start(members.Length);
        for (var k = 0; k < members.Length; k++)
        {
            freedom -= scene.Targets[members[k]].IsForced ? 1 : 3;
            Place(k, members[k], known[members[k]], solver);
        }

        ChooseFluxes(members, results, solver);
        var cautions = solver.Minimize(Model, ref budget) ? Cautions.None : Cautions.NotConverged;
        var cost = Model.Evaluate(solver.Position, column, factor);
        var variance = scene.Image.Errors is not null ? 1 : freedom > 0 ? 2 * cost / freedom : double.NaN;
        variance = Cholesky.TryFactor(factor, 3 * members.Length) ? variance : double.NaN;
        for (var k = 0; k < members.Length; k++)
        {
            Report(k, members[k], solver, variance, cautions, ref results[members[k]]);
        }
    }

    /// <summary>Takes from a vector over the pixels what the last fit's own parameters can imitate.</summary>
    public void RemoveImitable(Span<double> vector, ReadOnlySpan<double> scales)
    {
        var amounts = column.AsSpan(0, scales.Length);
        for (var i = 0; i < amounts.Length; i++)
        {
            amounts[i] = scales[i] * Simd.Dot(Model.Vector(i), vector);
        }

        Cholesky.Solve(factor, amounts);
        for (var i = 0; i < amounts.Length; i++)
        {
            Simd.AddScaled(vector, -scales[i] * amounts[i], Model.Vector(i));
        }
    }

    private void Subtract(in Measurement star)
    {
        if (double.IsFinite(star.Flux))
        {
            Pixels.Sample(scene.Epsf.At(star.Position, star.Flux), star.Position, Buffers.Fit(ref light, 3 * Pixels.Length));
            Simd.AddScaled(Pixels.Data, -star.Flux, light.AsSpan(0, Pixels.Length));
        }
    }

    private void Place(int k, int star, in Measurement known, TrustRegionReflective solver)
    {
        var (target, leash) = (scene.Targets[star], scene.Leash);
        var latest = double.IsFinite(known.Flux) ? known.Position : target.Position;
        Model.Place(k, scene.Epsf.At(latest, known.Flux), target.Position, target.IsForced);
        (solver.Position[3 * k + 1], solver.Position[3 * k + 2]) = latest - target.Position;
        (solver.Lower[3 * k], solver.Lower[3 * k + 1], solver.Lower[3 * k + 2]) = (double.NegativeInfinity, -leash.X, -leash.Y);
        (solver.Upper[3 * k], solver.Upper[3 * k + 1], solver.Upper[3 * k + 2]) = (double.PositiveInfinity, leash.X, leash.Y);
    }

    /// <summary>Starts from the fluxes that fit best at the given positions, and makes each its own unit unless it is small.</summary>
    private void ChooseFluxes(ReadOnlySpan<int> members, Measurement[] results, TrustRegionReflective solver)
    {
        // The ridge lets two stars at one place share their light.
        const double Ridge = 1 + 1e-9, LeastUnit = 0.1;
        var n = members.Length;
        var fluxes = column.AsSpan(0, n);
        for (var k = 0; k < n; k++)
        {
            fluxes[k] = Simd.Dot(Model.Vector(3 * k), Pixels.Data);
            for (var l = 0; l <= k; l++)
            {
                factor[k * n + l] = Simd.Dot(Model.Vector(3 * k), Model.Vector(3 * l)) * (k == l ? Ridge : 1);
            }

            factor[k * n + k] = factor[k * n + k] > 0 ? factor[k * n + k] : 1;
            Model.FluxUnit(k) = LeastUnit * Math.Sqrt(Simd.Dot(Pixels.Data, Pixels.Data) / factor[k * n + k]);
        }

        Cholesky.TryFactor(factor, n);
        Cholesky.Solve(factor, fluxes);
        for (var k = 0; k < n; k++)
        {
            ref var result = ref results[members[k]];
            var unit = Math.Max(Math.Abs(fluxes[k]), Model.FluxUnit(k));
            Model.FluxUnit(k) = unit > 0 ? unit : 1;
            solver.Position[3 * k] = (double.IsFinite(result.Flux) ? result.Flux : fluxes[k]) / Model.FluxUnit(k);
            result.FirstFlux = double.IsNaN(result.FirstFlux) ? fluxes[k] : result.FirstFlux;
        }
    }

    private void Report(int k, int star, TrustRegionReflective solver, double variance, Cautions cautions, ref Measurement result)
    {
        var target = scene.Targets[star];
        var offset = target.IsForced ? default : new Point(solver.Position[3 * k + 1], solver.Position[3 * k + 2]);
        (result.Flux, result.Position) = (solver.Position[3 * k] * Model.FluxUnit(k), target.Position + offset);
        result.FluxError = Model.FluxUnit(k) * Sigma(3 * k, variance);
        result.PositionError = target.IsForced || result.Flux == 0 ? new(double.NaN, double.NaN) : new(Sigma(3 * k + 1, variance), Sigma(3 * k + 2, variance));
        MeasureResiduals(scene.Boxes[star], target, ref result);

        var (at, image) = (result.Position + new Point(0.5, 0.5), scene.Image.Shape);
        result.Cautions = (result.Cautions & Scene.OfPixels) | cautions
            | (at.X < 0 || at.Y < 0 || at.X > image.X || at.Y > image.Y ? Cautions.OffImage : 0)
            | (result.Flux > 0 ? 0 : Cautions.NegativeFlux)
            | (double.IsFinite(result.FluxError) ? 0 : Cautions.NoCovariance)
            | (Math.Min(scene.Leash.X - Math.Abs(offset.X), scene.Leash.Y - Math.Abs(offset.Y)) < BoundMargin ? Cautions.NearBound : 0);
    }

    /// <summary>A diagonal element of (L Lᵀ)⁻¹ is the squared length of a column of L⁻¹.</summary>
    private double Sigma(int parameter, double variance)
    {
        var unit = column.AsSpan(0, 3 * Model.Stars);
        unit.Clear();
        unit[parameter] = 1;
        Cholesky.SolveLower(factor, unit);
        return Math.Sqrt(variance * Simd.Dot(unit, unit));
    }

    private void MeasureResiduals(PixelBox box, in Target target, ref Measurement result)
    {
        ReadOnlySpan<double> residuals = Model.Residuals, weights = Pixels.Weights;
        double absolute = 0, chiSquare = 0;
        for (var y = box.Top; y < box.Bottom; y++)
        {
            for (var x = box.Left; x < box.Right; x++)
            {
                if (Pixels.PlaceOf(y, x) is >= 0 and var at)
                {
                    (absolute, chiSquare) = (absolute + Math.Abs(residuals[at]) / weights[at], chiSquare + residuals[at] * residuals[at]);
                }
            }
        }

        var (middle, freedom) = (scene.Image.Around(target.Position, default), result.Pixels - (target.IsForced ? 1 : 3));
        result.QFit = absolute / Math.Abs(result.Flux);
        result.CFit = !middle.IsEmpty && Pixels.PlaceOf(middle.Top, middle.Left) is >= 0 and var center ? residuals[center] / weights[center] / result.Flux : double.NaN;
        result.ReducedChiSquare = scene.Image.Errors is not null && freedom > 0 ? chiSquare / freedom : double.NaN;
    }
}
