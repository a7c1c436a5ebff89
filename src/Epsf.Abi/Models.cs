using System.Collections.Concurrent;
using Epsf.Interpolation;

namespace Epsf.Abi;

/// <summary>The models that callers hold. A handle is a number, so a stale one is an error and not a crash.</summary>
internal static class Models
{
    private static readonly ConcurrentDictionary<long, EpsfField> Held = new();
    private static long last;

    public static long Add(EpsfField model)
    {
        var handle = Interlocked.Increment(ref last);
        Held[handle] = model;
        return handle;
    }

    public static void Remove(long handle) => Held.TryRemove(handle, out _);

    /// <summary>A model of any kind.</summary>
    public static EpsfField Field(long handle) =>
        Held.GetValueOrDefault(handle) ?? throw new BadCallException($"There is no model with handle {handle}.");

    /// <summary>A model that is the same for every star.</summary>
    public static EpsfModel Get(long handle) =>
        Field(handle) as EpsfModel ?? throw new BadCallException($"Model {handle} varies over the field.");

    /// <summary>The model whose handle is a setting.</summary>
    public static EpsfField Model(this Settings given, string name) => Field((long)given.Number(name));

    /// <summary>The models whose handles are a setting.</summary>
    public static EpsfField[] ModelList(this Settings given, string name, int count) =>
        Array.ConvertAll(given.Numbers(name, count), handle => Field((long)handle));
}
