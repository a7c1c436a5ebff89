using System.Runtime.CompilerServices;

namespace Epsf.Numerics;

/// <summary>
/// Portable vector arithmetic on spans. Sums are taken in an order that depends on the length
/// alone, never on alignment or threads, so that results repeat to the last bit.
/// </summary>
internal static class Simd
{
    public static int Width => Lanes.Count;

    /// <summary>The least multiple of the vector width that holds a count.</summary>
    public static int Padded(int count) => (count + Width - 1) / Width * Width;

    /// <summary>a b + c.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Fma(Lanes a, Lanes b, Lanes c) => Vector.MultiplyAddEstimate(a, b, c);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Load(ReadOnlySpan<double> values, int at) => new(values.Slice(at, Width));

    /// <summary>Loads a vector that may hang over either end of the values, with zeros there.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes LoadOverhanging(ReadOnlySpan<double> values, int at) =>
        at >= 0 && at <= values.Length - Width ? Load(values, at) : LoadByLane(values, at);

    /// <summary>The lanes whose index, counted from <paramref name="at"/>, lies in [first, end).</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> Within(int at, int first, int end)
    {
        var index = Vector<long>.Indices + new Vector<long>(at);
        return Vector.AndNot(Vector.GreaterThan(new(end), index), Vector.GreaterThan(new(first), index));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> IsFinite(Lanes values) => Vector.LessThan(Vector.Abs(values), new(double.PositiveInfinity));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Store(Lanes lanes, Span<double> values, int at) => lanes.CopyTo(values.Slice(at, Width));

    /// <summary>The lanes of <paramref name="value"/> that a mask selects, and zero elsewhere.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Where(Vector<long> mask, Lanes value) => Vector.AsVectorDouble(mask) & value;

    /// <summary>result = a x + b y. The result may be x or y.</summary>
    public static void Combine(Span<double> result, double a, ReadOnlySpan<double> x, double b, ReadOnlySpan<double> y)
    {
        Lanes scaleX = new(a), scaleY = new(b);
        var i = 0;
        for (; i <= result.Length - Width; i += Width)
        {
            Store(Fma(scaleX, Load(x, i), scaleY * Load(y, i)), result, i);
        }

        for (; i < result.Length; i++)
        {
            result[i] = double.MultiplyAddEstimate(a, x[i], b * y[i]);
        }
    }

    /// <summary>result += a x.</summary>
    public static void AddScaled(Span<double> result, double a, ReadOnlySpan<double> x) => Combine(result, a, x, 1, result);

    public static void Scale(Span<double> values, double factor) => Combine(values, factor, values, 0, values);

    /// <summary>values *= factors, element by element.</summary>
    public static void Multiply(Span<double> values, ReadOnlySpan<double> factors)
    {
        var i = 0;
        for (; i <= values.Length - Width; i += Width)
        {
            Store(Load(values, i) * Load(factors, i), values, i);
        }

        for (; i < values.Length; i++)
        {
            values[i] *= factors[i];
        }
    }

    public static double Dot(ReadOnlySpan<double> x, ReadOnlySpan<double> y)
    {
        var sums = Lanes.Zero;
        var i = 0;
        for (; i <= x.Length - Width; i += Width)
        {
            sums = Fma(Load(x, i), Load(y, i), sums);
        }

        var sum = Vector.Sum(sums);
        for (; i < x.Length; i++)
        {
            sum += x[i] * y[i];
        }

        return sum;
    }

    /// <summary>The largest absolute value, or NaN if there is one.</summary>
    public static double MaxMagnitude(ReadOnlySpan<double> values)
    {
        var largest = Lanes.Zero;
        var i = 0;
        for (; i <= values.Length - Width; i += Width)
        {
            largest = Vector.Max(largest, Vector.Abs(Load(values, i)));
        }

        var result = 0.0;
        for (var lane = 0; lane < Width; lane++)
        {
            result = Math.Max(result, largest[lane]);
        }

        for (; i < values.Length; i++)
        {
            result = Math.Max(result, Math.Abs(values[i]));
        }

        return result;
    }

    private static Lanes LoadByLane(ReadOnlySpan<double> values, int at)
    {
        Span<double> lanes = stackalloc double[Width];
        for (var lane = 0; lane < Width; lane++)
        {
            lanes[lane] = (uint)(at + lane) < (uint)values.Length ? values[at + lane] : 0;
        }

        return new(lanes);
    }
}
