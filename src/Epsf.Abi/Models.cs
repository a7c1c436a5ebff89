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

    public static EpsfModel Get(long handle) => Field(handle) as EpsfModel ?? throw BadInput.Error($"Model {handle} varies over the field.");

    public static EpsfField Field(long handle) =>
        Held.TryGetValue(handle, out var model) ? model : throw BadInput.Error($"There is no model with handle {handle}.");

    public static void Remove(long handle) => Held.TryRemove(handle, out _);
}
