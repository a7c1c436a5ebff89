using MathNet.Numerics.Distributions;

namespace Epsf.Joint;

/// <summary>The ePSF's errors, from draws of its posterior.</summary>
/// <param name="Map">The σ of each value in the table.</param>
/// <param name="Flux">The RMS, over pixel phase, of the relative error that it makes in a fitted flux.</param>
/// <param name="Position">The same for a fitted coordinate, in pixels.</param>
public sealed record Uncertainty(Grid Map, double Flux, double Position)
{
    private const int Draws = 96, Groups = 4, Phases = 6;

    /// <param name="epsf">The coefficients.</param>
    /// <param name="draw">Turns white noise into the coefficients of an error, on some worker.</param>
    /// <param name="unknowns">The length of that noise.</param>
    /// <param name="table">Evaluates the table.</param>
    /// <param name="scale">The linear function of the coefficients that is held at 1.</param>
    /// <param name="axes">The knots.</param>
    /// <param name="box">The side of the box in which stars are fitted, without weights.</param>
    /// <param name="team">The threads.</param>
    internal static Uncertainty Estimate(
        Grid epsf, Func<double[], int, Grid> draw, int unknowns, Func<Grid, Grid> table, Grid scale, (KnotAxis Y, KnotAxis X) axes, int box, WorkerTeam team)
    {
        double[] offsets = [.. Enumerable.Range(0, Phases * box).Select(i => i % box - box / 2 + (i / box + 0.5) / Phases - 0.5)];
        Grid down = axes.Y.At(offsets), across = axes.X.At(offsets).Transposed();
        Grid[] derivatives = [down * epsf * across, down * epsf * axes.X.At(offsets, slopes: true).Transposed(), axes.Y.At(offsets, slopes: true) * epsf * across];
        Matrix4[] inverses = [.. Enumerable.Range(0, Phases * Phases).Select(phase => new Matrix4(
            Products(derivatives[0], phase), Products(derivatives[1], phase), Products(derivatives[2], phase), Matrix4.Identity.R3).Inverse)];

        var (random, squares, responses) = (new Random(0), new Grid[Groups], new Quad[Groups]);
        double[][] noise = [.. Enumerable.Range(0, Draws).Select(_ => Normal.Samples(random, 0, 1).Take(unknowns).ToArray())];
        team.For(Groups, 1, (group, worker) =>
        {
            for (var i = group; i < Draws; i += Groups)
            {
                var error = draw(noise[i], worker);
                Simd.AddScaled(error.Values, -Simd.Dot(scale.Values, error.Values) / Simd.Dot(scale.Values, epsf.Values), epsf.Values);
                var values = table(error);
                Simd.Multiply(values.Values, values.Values);
                Simd.AddScaled((squares[group] ??= new(values.Shape)).Values, 1.0 / Draws, values.Values);
                responses[group] += Variances(down * error * across) / Draws;
            }
        });

        var total = responses.Aggregate((a, b) => a + b);
        Array.ForEach(squares[1..], part => Simd.AddScaled(squares[0].Values, 1, part.Values));
        return new(Grid.Tabulate(squares[0].Shape, (y, x) => Math.Sqrt(squares[0][y, x])), Math.Sqrt(total[0]), Math.Sqrt((total[1] + total[2]) / 2));

        // The mean over phase is the flux scale and the centre, which are conventions.
        Quad Variances(Grid atPixels)
        {
            var (sum, sumOfSquares) = (Quad.Zero, Quad.Zero);
            for (var phase = 0; phase < inverses.Length; phase++)
            {
                var response = inverses[phase] * Products(atPixels, phase);
                (sum, sumOfSquares) = (sum + response / inverses.Length, sumOfSquares + response * response / inverses.Length);
            }

            return sumOfSquares - sum * sum;
        }

        Quad Products(Grid image, int phase)
        {
            var (sum, (top, left)) = (Quad.Zero, Math.DivRem(phase, Phases));
            for (var y = top * box; y < (top + 1) * box; y++)
            {
                for (var x = left * box; x < (left + 1) * box; x++)
                {
                    sum += image[y, x] * Vector256.Create(derivatives[0][y, x], derivatives[1][y, x], derivatives[2][y, x], 0);
                }
            }

            return sum;
        }
    }
}
