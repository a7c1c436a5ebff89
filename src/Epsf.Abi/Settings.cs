using System.Globalization;
using System.Runtime.InteropServices;

namespace Epsf.Abi;

/// <summary>Reads lines of "name value ...". A setting that is missing, or that is never read, is an error.</summary>
/// <remarks>
/// A name with no value is null. The fields of a record are named "record.field". A list of records has a line
/// with its length, and then "list.0.field" and so on. Flags are 0 or 1, and enums are their numbers.
/// </remarks>
internal sealed class Settings
{
    private readonly Dictionary<string, string[]> lines;
    private readonly HashSet<string> unread;
    private readonly string prefix;

    private Settings(Dictionary<string, string[]> lines, HashSet<string> unread, string prefix)
    {
        this.lines = lines;
        this.unread = unread;
        this.prefix = prefix;
    }

    public static unsafe Settings Parse(byte* utf8)
    {
        var text = Marshal.PtrToStringUTF8((nint)utf8) ?? throw new BadCallException("The settings are null.");
        var lines = new Dictionary<string, string[]>();
        foreach (var line in text.Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
        {
            var words = line.Split(' ', StringSplitOptions.RemoveEmptyEntries);
            if (!lines.TryAdd(words[0], words[1..]))
            {
                throw new BadCallException($"The setting {words[0]} is given twice.");
            }
        }

        return new(lines, [.. lines.Keys], "");
    }

    public void RequireAllRead()
    {
        if (unread.Count > 0)
        {
            throw new BadCallException($"These settings were not read: {string.Join(", ", unread)}.");
        }
    }

    /// <summary>The fields of a record.</summary>
    public Settings Part(string name) => new(lines, unread, $"{prefix}{name}.");

    public Settings? OptionalPart(string name) => lines.ContainsKey(prefix + name) && IsNull(name) ? null : Part(name);

    /// <summary>A list of records.</summary>
    public IEnumerable<Settings> Parts(string name)
    {
        var count = IsNull(name) ? 0 : Integer(name);
        for (var i = 0; i < count; i++)
        {
            yield return Part($"{name}.{i}");
        }
    }

    public bool IsNull(string name) => Words(name).Length == 0;

    public string Text(string name) => string.Join(' ', Words(name));

    public bool Flag(string name) => Number(name) != 0;

    public double Number(string name) => Numbers(name, 1)[0];

    public double? OptionalNumber(string name) => IsNull(name) ? null : Number(name);

    public double[] Numbers(string name) => Array.ConvertAll(Words(name), word => ToNumber(name, word));

    public int Integer(string name) => ToInteger(Number(name));

    public int? OptionalInteger(string name) => IsNull(name) ? null : Integer(name);

    public T Choice<T>(string name)
        where T : struct, Enum
    {
        var value = (T)Enum.ToObject(typeof(T), Integer(name));
        return Enum.IsDefined(value) ? value : throw Error(name, $"cannot be {value}");
    }

    /// <summary>Two numbers, as (x, y).</summary>
    public Point Point(string name)
    {
        var pair = Numbers(name, 2);
        return new(pair[0], pair[1]);
    }

    /// <summary>Two whole numbers, as (y, x).</summary>
    public Shape Shape(string name)
    {
        var pair = Numbers(name, 2);
        return new(ToInteger(pair[0]), ToInteger(pair[1]));
    }

    public Shape? OptionalShape(string name) => IsNull(name) ? null : Shape(name);

    public double[] Numbers(string name, long count)
    {
        var numbers = Numbers(name);
        return numbers.Length == count ? numbers : throw Error(name, $"has {numbers.Length} values, not {count}");
    }

    public BadCallException Error(string name, string fault) => new($"The setting {prefix}{name} {fault}.");

    /// <summary>A count that is too large for the core means that there is no limit.</summary>
    private static int ToInteger(double number) => (int)Math.Clamp(number, int.MinValue, int.MaxValue);

    private string[] Words(string name)
    {
        unread.Remove(prefix + name);
        return lines.GetValueOrDefault(prefix + name) ?? throw Error(name, "is missing");
    }

    private double ToNumber(string name, string word)
    {
        var text = word.Replace("inf", "Infinity", StringComparison.Ordinal);
        return double.TryParse(text, CultureInfo.InvariantCulture, out var number)
            ? number
            : throw Error(name, $"has {word}, which is not a number");
    }
}
