using Epsf.Joint;

namespace Epsf.Variation;

/// <summary>
/// One block of the solve: a shape, and the combination of a view's factors that multiplies it.
/// The combinations are orthonormal over the views, so that the blocks can be solved in turn.
/// </summary>
internal sealed record Direction(double[] Mix, Grid Shape)
{
    public double AmountOf(View view) => Simd.Dot(Mix, view.Factors.AsSpan(0, Mix.Length));

    /// <summary>The weights of the views: what each knows of its own flux.</summary>
    public static double WeightOf(View view) => view.IsUsed ? view.Weight * view.Information.R0[0] : 0;

    /// <summary>Gram-Schmidt on the factors of some views. Returns R by rows, for factors = R × amounts, and R⁻¹; or null if they are not independent.</summary>
    public static (double[][] Loadings, double[][] Mixes)? Orthonormalize(IReadOnlyList<double[]> factors, IReadOnlyList<double> weights)
    {
        const double LeastPart = 1e-4;
        var (n, total) = (factors[0].Length, weights.Sum());
        var gram = new double[n * n];
        for (var view = 0; view < factors.Count; view++)
        {
            for (var i = 0; i < n; i++)
            {
                Simd.AddScaled(gram.AsSpan(i * n, n), weights[view] / total * factors[view][i], factors[view]);
            }
        }

        if (!Cholesky.TryFactor(gram, n) || Enumerable.Range(0, n).Any(i => gram[i * n + i] > 1 / LeastPart))
        {
            return null;
        }

        double[][] columns = [.. Enumerable.Range(0, n).Select(j => Enumerable.Range(0, n).Select(i => i == j ? 1.0 : 0).ToArray())];
        Array.ForEach(columns, column => Cholesky.SolveLower(gram, column));
        return (Lower((i, j) => i == j ? 1 / gram[i * n + i] : gram[i * n + j]), Lower((i, j) => columns[j][i]));

        double[][] Lower(Func<int, int, double> at) => [.. Enumerable.Range(0, n).Select(i => Enumerable.Range(0, i + 1).Select(j => at(i, j)).ToArray())];
    }
}

/// <summary>The ePSF during the solve: the coefficients of each component, and its term. The first term is 1.</summary>
internal sealed class Mixture(Grid first)
{
    public List<Term> Terms { get; } = [default];

    public List<Grid> Components { get; } = [first];

    public bool Varies => Terms.Count > 1;

    /// <summary>The ePSF in the middle of the field, at the median flux and in the typical frame.</summary>
    public Grid Typical
    {
        get => Components[0];
        set => Components[0] = value;
    }

    public void Add(Term term)
    {
        Terms.Add(term);
        Components.Add(new(Typical.Shape));
    }

    /// <summary>One view's ePSF, which may be written in the scratch space.</summary>
    public Grid Of(View view, Grid scratch)
    {
        if (!Varies)
        {
            return Typical;
        }

        scratch.CopyFrom(Typical);
        for (var i = 1; i < Terms.Count; i++)
        {
            Simd.AddScaled(scratch.Values, view.Factors[i], Components[i].Values);
        }

        return scratch;
    }

    /// <summary>The blocks. The first has the mean ePSF of the views.</summary>
    public Direction[] Directions(View[] views)
    {
        if (!Varies)
        {
            return [new([1], Typical)];
        }

        var (loadings, mixes) = Direction.Orthonormalize([.. views.Select(view => view.Factors)], [.. views.Select(Direction.WeightOf)])
            ?? throw BadInput.Error(
                $"The usable stars are too few or too alike to tell {Terms.Count} components of the ePSF apart. Lower the degrees or the number of frame modes, or use \"auto\".");
        Direction[] directions = [.. mixes.Select(mix => new Direction(mix, new(Typical.Shape)))];
        for (var i = 0; i < Terms.Count; i++)
        {
            for (var k = 0; k <= i; k++)
            {
                Simd.AddScaled(directions[k].Shape.Values, loadings[i][k], Components[i].Values);
            }
        }

        return directions;
    }

    /// <summary>Gives a block a new shape.</summary>
    public void Replace(Direction direction, Grid shape)
    {
        if (!Varies)
        {
            Typical = shape;
            return;
        }

        for (var i = 0; i < direction.Mix.Length; i++)
        {
            Simd.AddScaled(Components[i].Values, direction.Mix[i], shape.Values);
            Simd.AddScaled(Components[i].Values, -direction.Mix[i], direction.Shape.Values);
        }
    }
}
