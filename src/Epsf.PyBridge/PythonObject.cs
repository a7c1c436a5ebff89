using Python.Runtime;

namespace Epsf.PyBridge;

/// <summary>A reference to an object in Python, which any thread may use or dispose without holding the GIL.</summary>
public sealed class PythonObject : IDisposable
{
    private readonly PythonHost host;
    private PyObject? inner;

    internal PythonObject(PythonHost host, PyObject inner)
    {
        this.host = host;
        this.inner = inner;
    }

    /// <summary>pythonnet's own reference, which needs the GIL.</summary>
    public PyObject Inner => inner ?? throw new ObjectDisposedException(nameof(PythonObject));

    /// <summary>The value as a number, a string, an array of those, or the .NET object that it wraps.</summary>
    public T As<T>() => host.WithGil(() =>
    {
        // pythonnet cannot convert numpy's numbers. Their item() gives a plain Python number.
        using var plain = typeof(T).IsPrimitive && Inner.HasAttr("item") ? Inner.InvokeMethod("item") : null;
        return (plain ?? Inner).As<T>();
    });

    /// <summary>Python's str() of it.</summary>
    public override string ToString() => host.WithGil(() => Inner.ToString() ?? "");

    /// <summary>Releases the object now, and not at some later garbage collection.</summary>
    public void Dispose()
    {
        try
        {
            host.WithGil(() =>
            {
                Interlocked.Exchange(ref inner, null)?.Dispose();
                return true;
            });
        }
        catch (ObjectDisposedException)
        {
            // Python has stopped, and there is nothing left to release.
        }
    }

    internal PythonObject Item(int index) => host.WithGil(() => new PythonObject(host, Inner[index]));

    internal PythonObject Attribute(string name) => host.WithGil(() => new PythonObject(host, Inner.GetAttr(name)));

    /// <summary>The value at the end of a chain of attributes, such as "ctypes" and then "data".</summary>
    internal T Get<T>(params ReadOnlySpan<string> attributes)
    {
        if (attributes.IsEmpty)
        {
            return As<T>();
        }

        using var next = Attribute(attributes[0]);
        return next.Get<T>(attributes[1..]);
    }

    /// <summary>The value of one item of a sequence.</summary>
    internal T Get<T>(int index)
    {
        using var item = Item(index);
        return item.As<T>();
    }
}
