using Epsf.Joint.Basis;
using Epsf.Joint.Views;
using Epsf.Variation;
using MathNet.Numerics.LinearAlgebra;

namespace Epsf.Joint.Terms;

/// <summary>Each frame's amplitude of each of the ePSF's frame modes.</summary>
/// <remarks>
/// Any invertible mixture of the modes, with the opposite mixture of the amplitudes, gives the same ePSFs. So the
/// amplitudes are kept uncorrelated over the frames, with a mean of 0 and an RMS of 1, and the largest mode is first.
/// </remarks>
internal sealed class FrameAmplitudes(int frameCount)
{
    // The prior σ of an amplitude, which is their RMS.
    private const double Width = 1;

    private double[][] byFrame = [.. Enumerable.Repeat<double[]>([], frameCount)];

    public int FrameCount => byFrame.Length;

    public int ModeCount => byFrame[0].Length;

    /// <summary>The amplitudes of one frame.</summary>
    public ReadOnlySpan<double> Of(int frame) => byFrame[frame];

    /// <summary>Adds a mode, given its amplitude in each frame.</summary>
    public void AddMode(double[] amplitudes) =>
        byFrame = [.. byFrame.Zip(amplitudes, double[] (earlier, added) => [.. earlier, added])];

    /// <summary>Refits each frame's amplitudes to its views, and standardises them. The ePSF follows suit.</summary>
    public void Refit(ViewSet views, EpsfComponents epsf, ResidualShapes residuals)
    {
        if (ModeCount == 0)
        {
            return;
        }

        var modes = epsf.FrameModes;
        int[] measured = [.. Enumerable.Range(0, views.Count).Where(i => views[i].IsMeasured)];
        var sums = Array.ConvertAll(byFrame, _ => new Evidence(modes.Length));
        foreach (var (view, evidence) in measured.Zip(residuals.Measure(measured, modes)))
        {
            // The prior is on the whole amplitude, so that is solved for, and not a change in it.
            var frame = views[view].Frame;
            evidence.RestoreModel(byFrame[frame]);
            sums[frame].Add(evidence);
        }

        // If the new amplitudes are not independent, a mode has died, and the old ones are kept.
        var factors = Array.ConvertAll(sums, double[] (sum) => [1, .. sum.Solve(Width)]);
        if (OrthonormalFactors.Of(factors, Array.ConvertAll(factors, _ => 1.0)) is { } orthonormal)
        {
            Standardize(factors, orthonormal, [epsf.Typical, .. modes]);
            TurnToPrincipalAxes(modes);
        }
    }

    /// <summary>Takes the orthonormal factors as the amplitudes, and changes the shapes in place to match.</summary>
    private void Standardize(double[][] factors, OrthonormalFactors orthonormal, Grid[] shapes)
    {
        for (var k = 0; k < shapes.Length; k++)
        {
            Simd.Scale(shapes[k].Values, orthonormal.Loading(k, k));
            for (var i = k + 1; i < shapes.Length; i++)
            {
                Simd.AddScaled(shapes[k].Values, orthonormal.Loading(i, k), shapes[i].Values);
            }
        }

        var modeNumbers = Enumerable.Range(1, ModeCount);
        byFrame = Array.ConvertAll(factors, frame => modeNumbers.Select(k => orthonormal.Value(k, frame)).ToArray());
    }

    /// <summary>Rotates the modes in place until they are orthogonal, with the largest first.</summary>
    private void TurnToPrincipalAxes(Grid[] modes)
    {
        var count = modes.Length;
        var gram = Matrix<double>.Build.Dense(count, count, (i, j) => Simd.Dot(modes[i].Values, modes[j].Values));
        if (!double.IsFinite(gram.Trace()))
        {
            return;
        }

        double[][] axes = [.. gram.Evd(Symmetricity.Symmetric).EigenVectors.ToColumnArrays().Reverse()];
        var before = Array.ConvertAll(modes, mode => mode.Clone());
        foreach (var (mode, axis) in modes.Zip(axes))
        {
            // The sign is chosen so that a positive amplitude raises the middle of the ePSF.
            var middle = axis.Zip(before, (share, old) => share * old[old.Rows / 2, old.Columns / 2]).Sum();
            Simd.Scale(axis, middle < 0 ? -1 : 1);
            mode.Values.Clear();
            foreach (var (share, old) in axis.Zip(before))
            {
                Simd.AddScaled(mode.Values, share, old.Values);
            }
        }

        byFrame = Array.ConvertAll(byFrame, frame => Array.ConvertAll(axes, axis => Simd.Dot(axis, frame)));
    }
}
