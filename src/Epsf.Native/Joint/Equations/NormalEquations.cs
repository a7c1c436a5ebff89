using Epsf.Joint.Basis;
using Epsf.Joint.Views;

namespace Epsf.Joint.Equations;

/// <summary>
/// The normal equations H z = g of the unknowns z that all stars share, at one step of the solve.
/// <see cref="StarEliminator"/> derives H and g. With prior widths S, the best z solves (H + S⁻²) z = g.
/// </summary>
internal sealed class NormalEquations(ModeSet modes, WorkerTeam team)
{
    // The stars are summed in parts, whose number depends on the views alone. So the result does not depend on the
    // threads. Each part holds a whole matrix, so there are two parts, and two more for each of these many views.
    private const int ViewsPerPairOfParts = 2000;
    private const int MostParts = 6;

    // Each part takes this many stars at a time, so that the caller can stop the job between rounds.
    private const int StarsPerRound = 64;

    // Threads take this many modes, rows or tiles at a time, which is enough work to pay for handing it out.
    private const int ModesPerBatch = 16;
    private const int RowsPerBatch = 32;
    private const int TilesPerBatch = 4;

    // H is formed anew when the views' total influence has changed by more than this fraction.
    private const double StaleInfluence = 0.25;

    private readonly (Grid Mode, Grid Padded)[] scratch =
        team.ForEachWorker(() => (new Grid(modes.Axes.Shape), PixelInformation.NewScratch(modes.Axes.Shape)));

    private StarEliminator[] parts = [];
    private Grid halfProducts = new(1, 1);

    // The views' total influence when H was formed.
    private double influence;

    // The constraints in H and g, and each one's function as a row over the unknowns.
    private Constraint[] constraints = [];
    private Grid functions = new(1, 1);

    /// <summary>The upper triangle of H.</summary>
    public Grid Information { get; private set; } = new(1, 1);

    /// <summary>g.</summary>
    public double[] Target => parts[0].Target;

    /// <summary>The same without the constraints. The other parts are added into the first.</summary>
    private Grid StarsInformation => parts[0].Information;

    /// <summary>Forms the equations for one direction of the ePSF, with the others held.</summary>
    public void Build(ViewSet views, EpsfComponents epsf, Direction direction, Constraint[] newConstraints)
    {
        Allocate(views.Count);
        SumStars(views, epsf, direction);
        foreach (var part in parts.Skip(1))
        {
            Simd.AddScaled(StarsInformation.Values, 1, part.Information.Values);
            Simd.AddScaled(Target, 1, part.Target);
            parts[0].PixelInformation.Add(part.PixelInformation);
        }

        AddPixelInformation(parts[0].PixelInformation);
        influence = views.Sum(view => view.Influence);
        Information.CopyFrom(StarsInformation);
        AddConstraints(newConstraints);
        AddConstraintPull(new double[Target.Length], Target, hasValues: true);
    }

    /// <summary>
    /// If the views weigh about as much as when H was formed, scales it to match them, gives it new constraints and
    /// returns true. H is then close to the truth, for little work, but g is out of date.
    /// </summary>
    public bool TryReuse(ViewSet views, Constraint[] newConstraints)
    {
        var ratio = views.Sum(view => view.Influence) / influence;
        if (!(Math.Abs(ratio - 1) < StaleInfluence))
        {
            return false;
        }

        Information.CopyFrom(StarsInformation);
        Simd.Scale(Information.Values, ratio);
        AddConstraints(newConstraints);
        return true;
    }

    /// <summary>Adds the constraints' part of g − H z to a gradient, or without their values only of −H z.</summary>
    public void AddConstraintPull(ReadOnlySpan<double> unknowns, Span<double> gradient, bool hasValues)
    {
        foreach (var (i, constraint) in constraints.Index())
        {
            var miss = (hasValues ? constraint.Value : 0) - Simd.Dot(functions.Row(i), unknowns);
            Simd.AddScaled(gradient, miss / (constraint.Width * constraint.Width), functions.Row(i));
        }
    }

    /// <summary>Makes the parts at first, and new matrices whenever the number of modes has changed.</summary>
    private void Allocate(int viewCount)
    {
        if (parts.Length == 0)
        {
            var count = Math.Min(2 * (1 + viewCount / ViewsPerPairOfParts), MostParts);
            parts = [.. Enumerable.Range(0, count).Select(_ => new StarEliminator(modes))];
        }

        var size = modes.PaddedCount;
        if (halfProducts.Rows != size)
        {
            halfProducts = new Grid(size, size);
            Information = new Grid(size, size);
        }
    }

    private void SumStars(ViewSet views, EpsfComponents epsf, Direction direction)
    {
        var stars = views.Linkage.Stars;
        team.For(parts.Length, 1, (part, _) => parts[part].Start());
        for (var first = 0; first < stars.Count; first += StarsPerRound * parts.Length)
        {
            var end = Math.Min(first + StarsPerRound * parts.Length, stars.Count);
            team.For(parts.Length, 1, (part, worker) =>
            {
                for (var star = first + part; star < end; star += parts.Length)
                {
                    parts[part].AddStar(stars[star], views, epsf, direction, worker);
                }
            });
        }

        team.For(parts.Length, 1, (part, worker) => parts[part].Finish(worker));
    }

    /// <summary>
    /// Adds Tᵀ (BᵀWB) T to H, where T holds the modes' coefficients. Since BᵀWB = U + Uᵀ, that is Tᵀ U T plus its
    /// transpose.
    /// </summary>
    private void AddPixelInformation(PixelInformation pixels)
    {
        var count = modes.ModeCount;
        pixels.PrepareToMultiply();
        team.For(count, ModesPerBatch, (mode, worker) =>
        {
            var (coefficients, padded) = scratch[worker];
            modes.Write(mode, coefficients);
            pixels.MultiplyByHalf(coefficients, padded);
            modes.Project(coefficients, halfProducts.Row(mode), worker);
        });
        team.For(count, RowsPerBatch, (i, _) =>
        {
            var row = StarsInformation.Row(i);
            var half = halfProducts.Values;
            for (var j = i; j < count; j++)
            {
                row[j] += half[i * row.Length + j] + half[j * row.Length + i];
            }
        });
    }

    /// <summary>A constraint f·z = value ± σ adds f fᵀ / σ² to H.</summary>
    private void AddConstraints(Constraint[] newConstraints)
    {
        constraints = newConstraints;

        // The matrix kernel subtracts, so it is given −f / σ² as its second factor.
        var size = modes.PaddedCount;
        functions = new Grid(constraints.Length, size);
        var negated = new Grid(constraints.Length, size);
        foreach (var (i, constraint) in constraints.Index())
        {
            modes.Project(constraint.Function, functions.Row(i), worker: 0);
            if (constraint.SparesGaplessModes)
            {
                functions.Row(i)[..modes.GaplessCount].Clear();
            }

            Simd.AddScaled(negated.Row(i), -1 / (constraint.Width * constraint.Width), functions.Row(i));
        }

        team.For(size / CrossProducts.TileColumns, TilesPerBatch, (tile, _) =>
        {
            var column = tile * CrossProducts.TileColumns;
            CrossProducts.Subtract(functions, negated, Information, (0, constraints.Length), (0, size), column);
        });
    }
}
