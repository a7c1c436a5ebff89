namespace Epsf.Finding;

/// <summary>The few neighbours that could take a star's light, and their part of a crowd's equations.</summary>
internal static class Rivals
{
    /// <summary>Fills a list with the indices, among a star's neighbours, of those that overlap it most.</summary>
    public static void Choose(CrowdEquations equations, int star, Span<int> rivals)
    {
        for (var rank = 0; rank < rivals.Length; rank++)
        {
            var most = double.NegativeInfinity;
            for (var i = 0; i < equations.Neighbors[star].Length; i++)
            {
                var overlap = Overlap(equations, star, i);
                if (overlap > most && !rivals[..rank].Contains(i))
                {
                    most = overlap;
                    rivals[rank] = i;
                }
            }
        }
    }

    /// <summary>The part of a star's light that one neighbour's light alone could mimic, times a constant.</summary>
    public static double Overlap(CrowdEquations equations, int star, int neighbor)
    {
        var shared = equations.Shared[star][neighbor][0][0];
        return shared > 0 ? shared * shared / equations.Own[equations.Neighbors[star][neighbor]][0][0] : 0;
    }

    /// <summary>Writes the lower blocks of the damped H of some stars, by rows, with three unknowns a star.</summary>
    public static void WriteMatrix(
        IReadOnlyList<Source> sources,
        CrowdEquations equations,
        ReadOnlySpan<int> stars,
        double width,
        Span<double> matrix)
    {
        var n = 3 * stars.Length;
        for (var a = 0; a < stars.Length; a++)
        {
            for (var b = 0; b <= a; b++)
            {
                var block = Block(sources, equations, stars[a], stars[b], width);
                for (var i = 0; i < 3; i++)
                {
                    for (var j = 0; j < 3; j++)
                    {
                        matrix[(3 * a + i) * n + 3 * b + j] = block[i][j];
                    }
                }
            }
        }
    }

    private static Matrix4 Block(IReadOnlyList<Source> sources, CrowdEquations equations, int a, int b, double width)
    {
        if (a == b)
        {
            return CrowdStep.Damped(sources[a], equations.Own[a], width);
        }

        var index = Array.IndexOf(equations.Neighbors[a], b);
        return index < 0 ? default : equations.Shared[a][index];
    }
}
