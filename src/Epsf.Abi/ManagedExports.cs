using System.Reflection;
using System.Runtime.InteropServices;

namespace Epsf.Abi;

/// <summary>
/// The C interface on an installed .NET runtime, where an assembly has no table of exports.
/// The other side is python/epsf_net/_native/loading.py.
/// </summary>
internal static unsafe class ManagedExports
{
    /// <summary>The address of <see cref="Find"/>, which a C# host gives to the Python that it embeds.</summary>
    public static nint AddressOfFind => (nint)(delegate* unmanaged<byte*, nint>)&Find;

    /// <summary>The address of the function that a native library would export by this name, or zero.</summary>
    [UnmanagedCallersOnly]
    public static nint Find(byte* name)
    {
        var wanted = Marshal.PtrToStringUTF8((nint)name) ?? "";
        var method = Array.Find(typeof(CInterface).GetMethods(), each => ExportedName(each) == wanted);
        return method?.MethodHandle.GetFunctionPointer() ?? 0;
    }

    private static string? ExportedName(MethodInfo method) =>
        method.GetCustomAttribute<UnmanagedCallersOnlyAttribute>()?.EntryPoint;
}
