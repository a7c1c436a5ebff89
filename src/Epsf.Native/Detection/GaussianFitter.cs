using System.Runtime.InteropServices;
using Epsf.Fitting;
using Epsf.Photometry;

namespace Epsf.Detection;

/// <summary>A Gaussian on an image. <c>Height</c> is its peak, which has the error <c>HeightError</c>.</summary>
internal readonly record struct GaussianStar(Point Center, double Height, double HeightError);

/// <summary>Fits a Gaussian to the pixels of one star, by Gauss-Newton.</summary>
/// <remarks>
/// A Gaussian g that is slightly moved and reshaped is g (c₀ + c₁ Δx + c₂ Δy + c₃ Δx² + c₄ Δx Δy + c₅ Δy²).
/// So each step is a linear fit of the first three terms, or of all six, and needs no first guess of the height c₀.
/// </remarks>
internal sealed class GaussianFitter(SkyImage image)
{
    private const int TermsToMove = 3;
    private const int TermsToReshape = 6;

    // A star takes three or four steps. Only what is no star takes this many.
    private const int MaxSteps = 15;

    // A step is at most this many σ, for the linear model to hold.
    private const double LongestShift = 0.7;

    // For the same reason, the precision changes by at most this fraction in a step.
    private const double LargestReshaping = 0.4;

    // The fit ends at a step of this many σ, or at a change in the precision by this fraction.
    private const double Tolerance = 2e-3;

    // This many σ from its centre, a neighbour has under 10⁻⁶ of its peak.
    private const double NeighborReach = 5.3;

    private readonly List<Pixel> pixels = [];
    private readonly double[] normal = new double[TermsToReshape * TermsToReshape];
    private readonly double[] terms = new double[TermsToReshape];
    private double[] values = [];
    private double[] weights = [];

    /// <summary>Takes the usable pixels of a box.</summary>
    public void Load(PixelBox box)
    {
        pixels.Clear();
        var rowValues = Buffers.Fit(ref values, box.Shape.X);
        var rowWeights = Buffers.Fit(ref weights, box.Shape.X);
        for (var y = box.Top; y < box.Bottom; y++)
        {
            image.Read(y, box.Left, rowValues, rowWeights);
            for (var i = 0; i < rowValues.Length; i++)
            {
                if (rowWeights[i] > 0)
                {
                    pixels.Add(new(new Point(box.Left + i, y), rowValues[i], rowWeights[i]));
                }
            }
        }
    }

    public void Subtract(GaussianStar neighbor, GaussianShape shape)
    {
        foreach (ref var pixel in CollectionsMarshal.AsSpan(pixels))
        {
            var offset = pixel.Place - neighbor.Center;
            if (shape.SquareOf(offset) < NeighborReach * NeighborReach)
            {
                pixel.Value -= neighbor.Height * shape.At(offset);
            }
        }
    }

    /// <summary>The best height at one place. It is NaN if the pixels cannot give one.</summary>
    public GaussianStar FitHeight(Point center, GaussianShape shape) =>
        TrySolve(center, shape, 1) ? new(center, terms[0], HeightError(1)) : new(center, double.NaN, double.NaN);

    /// <summary>The best height and centre, or null if there is no light to follow.</summary>
    public GaussianStar? FitCenter(Point center, GaussianShape shape)
    {
        var last = default(Point);
        for (var step = 0; step < MaxSteps; step++)
        {
            if (!TrySolve(center, shape, TermsToMove) || terms[0] <= 0)
            {
                return null;
            }

            var shift = Shift(shape);

            // On a source that is sharper than the Gaussian, full steps swing from side to side.
            last = shift.Dot(last) < -last.Dot(last) / 2 ? 0.5 * shift : shift;
            center += last;
            if (shape.SquareOf(last) < Tolerance * Tolerance)
            {
                break;
            }
        }

        return new(center, terms[0], HeightError(TermsToMove));
    }

    /// <summary>The star's own shape, or null if the fit does not settle.</summary>
    public GaussianShape? FitShape(Point center, GaussianShape shape)
    {
        for (var step = 0; step < MaxSteps; step++)
        {
            if (!TrySolve(center, shape, TermsToReshape) || terms[0] <= 0)
            {
                return null;
            }

            center += Shift(shape);
            var xx = -2 * terms[3] / terms[0];
            var xy = -terms[4] / terms[0];
            var yy = -2 * terms[5] / terms[0];
            var alongAxes = Math.Max(Math.Abs(xx) / shape.XX, Math.Abs(yy) / shape.YY);
            var change = Math.Max(alongAxes, Math.Abs(xy) / Math.Sqrt(shape.XX * shape.YY));
            var share = Math.Min(1, LargestReshaping / change);
            shape = new(shape.XX + share * xx, shape.XY + share * xy, shape.YY + share * yy);
            if (change < Tolerance)
            {
                return shape;
            }
        }

        return null;
    }

    private Point Shift(GaussianShape shape)
    {
        var shift = shape.ShiftFor(1 / terms[0] * new Point(terms[1], terms[2]));
        return Math.Min(1, LongestShift / Math.Sqrt(shape.SquareOf(shift))) * shift;
    }

    /// <summary>Leaves the first n terms in <see cref="terms"/>, and their factored normal equations.</summary>
    private bool TrySolve(Point center, GaussianShape shape, int n)
    {
        var matrix = normal.AsSpan(0, n * n);
        var target = terms.AsSpan(0, n);
        matrix.Clear();
        target.Clear();
        foreach (var pixel in CollectionsMarshal.AsSpan(pixels))
        {
            var (dx, dy) = pixel.Place - center;
            var g = pixel.Weight * shape.At(new Point(dx, dy));
            ReadOnlySpan<double> basis = [g, g * dx, g * dy, g * dx * dx, g * dx * dy, g * dy * dy];
            for (var i = 0; i < n; i++)
            {
                target[i] += basis[i] * pixel.Weight * pixel.Value;
                for (var j = 0; j <= i; j++)
                {
                    matrix[i * n + j] += basis[i] * basis[j];
                }
            }
        }

        if (pixels.Count < n || !Cholesky.TryFactor(matrix, n))
        {
            return false;
        }

        Cholesky.Solve(matrix, target);
        return true;
    }

    /// <summary>From the first element of the inverse of the last normal equations.</summary>
    private double HeightError(int n)
    {
        Span<double> column = stackalloc double[n];
        column[0] = 1;
        Cholesky.Solve(normal, column);
        return Math.Sqrt(column[0]);
    }

    private record struct Pixel(Point Place, double Value, double Weight);
}
