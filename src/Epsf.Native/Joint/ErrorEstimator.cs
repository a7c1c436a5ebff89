using Epsf.Fitting;
using Epsf.Joint.Basis;
using Epsf.Joint.Equations;
using Epsf.Joint.Views;
using MathNet.Numerics.Distributions;

namespace Epsf.Joint;

/// <summary>Estimates the mean ePSF's errors from draws of its posterior.</summary>
internal static class ErrorEstimator
{
    // A σ from this many draws is good to about 7%.
    private const int Draws = 96;

    // The draws are summed in this many parts, so that the result does not depend on the threads.
    private const int Parts = 4;

    /// <param name="solved">The ePSF.</param>
    /// <param name="solver">The solver that holds its posterior.</param>
    /// <param name="table">The grid of the map of errors.</param>
    /// <param name="scale">The factor that takes the ePSF to the caller's flux scale.</param>
    /// <param name="fwhm">Its narrowest width, which sets the box that stars would be fitted in.</param>
    /// <param name="team">The threads.</param>
    public static Uncertainty Estimate(
        EpsfComponents solved, DirectionSolver solver, JointTable table, double scale, double fwhm, WorkerTeam team)
    {
        var epsf = solved.Typical;
        var fits = new PhaseFits(epsf, table.Axes, StarSample.BoxFor(fwhm));
        var whiteNoise = WhiteNoise(solver.Modes.PaddedCount);
        var mapVariances = new Grid[Parts];
        var fitVariances = new ViewParameters[Parts];
        team.For(Parts, 1, (part, worker) =>
        {
            for (var draw = part; draw < Draws; draw += Parts)
            {
                var error = solver.DrawError(whiteNoise[draw], worker);
                RemoveChangeOfScale(error, epsf, table.PixelSum);

                var squares = table.Values(error, scale);
                Simd.Multiply(squares.Values, squares.Values);
                mapVariances[part] ??= new Grid(squares.Shape);
                Simd.AddScaled(mapVariances[part].Values, 1.0 / Draws, squares.Values);
                fitVariances[part] += fits.VarianceOverPhase(error) / Draws;
            }
        });

        var map = mapVariances[0];
        foreach (var part in mapVariances.Skip(1))
        {
            Simd.AddScaled(map.Values, 1, part.Values);
        }

        if (solved.Detail is { } detail)
        {
            // A variance is smooth, so its values serve as a spline's coefficients.
            Simd.AddScaled(map.Values, 1, table.On(detail.Axes).Values(detail.Variance, scale * scale).Values);
        }

        var variance = fitVariances.Aggregate((a, b) => a + b);
        return new Uncertainty(
            Map: Grid.Tabulate(map.Shape, (y, x) => Math.Sqrt(map[y, x])),
            Flux: Math.Sqrt(variance.LogFlux),
            Position: Math.Sqrt((variance.X + variance.Y) / 2));
    }

    /// <summary>Standard normal numbers for each draw. The seed is fixed, so that a build can be repeated.</summary>
    private static double[][] WhiteNoise(int unknowns)
    {
        var random = new Random(0);
        return [.. Enumerable.Range(0, Draws).Select(_ => Normal.Samples(random, 0, 1).Take(unknowns).ToArray())];
    }

    /// <summary>Takes a multiple of the ePSF from an error, so that it leaves the normalisation alone.</summary>
    private static void RemoveChangeOfScale(Grid error, Grid epsf, Grid pixelSum)
    {
        var change = Simd.Dot(pixelSum.Values, error.Values) / Simd.Dot(pixelSum.Values, epsf.Values);
        Simd.AddScaled(error.Values, -change, epsf.Values);
    }

    /// <summary>Linearised fits without weights, to stars at a grid of pixel phases.</summary>
    /// <remarks>An image here is a mosaic, with a box of pixels for each phase.</remarks>
    private sealed class PhaseFits
    {
        // The phases along each axis. They resolve errors of one and of two cycles per pixel.
        private const int Phases = 6;

        private readonly int box;
        private readonly Grid toRows;
        private readonly Grid toColumns;
        private readonly Grid model;
        private readonly Grid slopeX;
        private readonly Grid slopeY;
        private readonly Matrix4[] covariances;

        public PhaseFits(Grid epsf, SplineAxes axes, int box)
        {
            this.box = box;
            double[] offsets =
            [
                .. from phase in Enumerable.Range(0, Phases)
                   from pixel in Enumerable.Range(-(box / 2), box)
                   select pixel + (phase + 0.5) / Phases - 0.5,
            ];
            toRows = axes.Y.At(offsets);
            toColumns = axes.X.At(offsets).Transposed();
            model = toRows * epsf * toColumns;
            slopeX = toRows * epsf * axes.X.At(offsets, slopes: true).Transposed();
            slopeY = axes.Y.At(offsets, slopes: true) * epsf * toColumns;
            covariances = [.. Enumerable.Range(0, Phases * Phases).Select(Covariance)];
        }

        /// <summary>
        /// The variance over phase of what an error in the ePSF does to the fitted log flux and centre. The mean over
        /// phase is left out, since the flux scale and the centre are conventions.
        /// </summary>
        public ViewParameters VarianceOverPhase(Grid error)
        {
            var image = toRows * error * toColumns;
            var mean = default(ViewParameters);
            var meanSquare = default(ViewParameters);
            for (var phase = 0; phase < covariances.Length; phase++)
            {
                var response = covariances[phase] * Project(image, phase);
                mean += response / covariances.Length;
                meanSquare += response * response / covariances.Length;
            }

            return meanSquare - mean * mean;
        }

        /// <summary>(JᵀJ)⁻¹ at one phase. The sky is not fitted, and its row only pads the matrix.</summary>
        private Matrix4 Covariance(int phase) => new Matrix4(
            Project(model, phase).Values,
            Project(slopeX, phase).Values,
            Project(slopeY, phase).Values,
            ViewParameters.OnlySky(1).Values).Inverse;

        /// <summary>Jᵀ times one phase's box of an image.</summary>
        private ViewParameters Project(Grid image, int phase)
        {
            var (row, column) = Math.DivRem(phase, Phases);
            var sum = default(ViewParameters);
            for (var y = row * box; y < (row + 1) * box; y++)
            {
                for (var x = column * box; x < (column + 1) * box; x++)
                {
                    sum += image[y, x] * new ViewParameters(model[y, x], slopeX[y, x], slopeY[y, x], sky: 0);
                }
            }

            return sum;
        }
    }
}
