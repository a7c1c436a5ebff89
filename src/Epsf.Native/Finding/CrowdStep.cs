namespace Epsf.Finding;

/// <summary>Moves all the stars by one damped Gauss-Newton step.</summary>
internal static class CrowdStep
{
    // Each flux is damped by this fraction of its own information, so that two stars at one place stay finite.
    private const double FluxDamping = 1e-3;

    // A star's step has a prior of this σ, and is cut to this length. Both are in widths of the ePSF.
    private const double UsualShift = 0.25;
    private const double LongestShift = 0.3;

    // A step may shrink a flux to this fraction, and no further. A star that keeps shrinking is then removed.
    private const double LeastFluxRatio = 0.2;

    // The step is one of several, so it need not be exact.
    private const int MostIterations = 30;
    private const double Tolerance = 1e-4;

    public static void Take(IReadOnlyList<Source> sources, CrowdEquations equations, double width)
    {
        Matrix4[] damped = [.. sources.Select((source, star) => Damped(source, equations.Own[star], width))];
        var steps = Solve(equations, damped);
        for (var star = 0; star < sources.Count; star++)
        {
            var source = sources[star];
            var flux = Math.Max(source.Flux + steps[star][0], LeastFluxRatio * source.Flux);
            var shift = 1 / Math.Max(flux, source.Flux) * new Point(steps[star][1], steps[star][2]);
            source.Place += Math.Min(1, LongestShift * width / shift.Length) * shift;
            source.Flux = flux;
        }
    }

    /// <summary>A star's own block, with a prior on its step. The unused fourth unknown gets a 1.</summary>
    public static Matrix4 Damped(Source source, in Matrix4 own, double width)
    {
        var shift = Math.Pow(source.Flux * UsualShift * width, -2);

        // A star with no usable pixel must not make the block singular.
        var flux = own[0][0] > 0 ? FluxDamping * own[0][0] : 1;
        return own + Matrix4.Diagonal(Vector256.Create(flux, shift, shift, 1));
    }

    /// <summary>Conjugate gradients, with each star's own block as the preconditioner.</summary>
    private static Quad[] Solve(CrowdEquations equations, Matrix4[] own)
    {
        var count = own.Length;
        var inverses = Array.ConvertAll(own, block => block.Inverse);
        var solution = new Quad[count];
        Quad[] residual = [.. equations.Gradients];
        var direction = new Quad[count];
        var preconditioned = new Quad[count];
        var product = new Quad[count];
        var first = double.NaN;
        var previous = double.PositiveInfinity;
        for (var iteration = 0; iteration < MostIterations; iteration++)
        {
            for (var star = 0; star < count; star++)
            {
                preconditioned[star] = inverses[star] * residual[star];
            }

            var size = Dot(residual, preconditioned);
            first = iteration == 0 ? size : first;
            if (!(size > Tolerance * Math.Min(first, count)))
            {
                break;
            }

            for (var star = 0; star < count; star++)
            {
                direction[star] = preconditioned[star] + size / previous * direction[star];
            }

            Multiply(equations, own, direction, product);
            var length = size / Dot(direction, product);
            if (!(length > 0))
            {
                break;
            }

            for (var star = 0; star < count; star++)
            {
                solution[star] += length * direction[star];
                residual[star] -= length * product[star];
            }

            previous = size;
        }

        return solution;
    }

    private static void Multiply(CrowdEquations equations, Matrix4[] own, Quad[] vector, Quad[] result)
    {
        for (var star = 0; star < own.Length; star++)
        {
            var sum = own[star] * vector[star];
            var neighbors = equations.Neighbors[star];
            for (var i = 0; i < neighbors.Length; i++)
            {
                sum += equations.Shared[star][i] * vector[neighbors[i]];
            }

            result[star] = sum;
        }
    }

    private static double Dot(Quad[] a, Quad[] b)
    {
        var sum = Quad.Zero;
        for (var i = 0; i < a.Length; i++)
        {
            sum += a[i] * b[i];
        }

        return Vector256.Sum(sum);
    }
}
