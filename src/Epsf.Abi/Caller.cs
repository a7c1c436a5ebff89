using System.Text;
using Epsf.Fitting;
using Epsf.Interpolation;

namespace Epsf.Abi;

/// <summary>The caller's callback, with a method for each kind of message.</summary>
internal sealed unsafe class Caller(nint callback)
{
    public void Poll() => Send(new() { Kind = MessageKind.Poll });

    public void EndPass() => Send(new() { Kind = MessageKind.Pass });

    /// <summary>Sends one result. It has as many axes as there are lengths, and a number has none.</summary>
    public void SendNumbers(string name, ReadOnlySpan<double> values, params ReadOnlySpan<int> lengths)
    {
        fixed (byte* label = CString(name))
        fixed (double* first = values)
        {
            Send(new() { Kind = MessageKind.Numbers, Name = label, Array = ArrayOf(first, lengths) });
        }
    }

    public void SendText(string name, string text)
    {
        fixed (byte* label = CString(name), content = CString(text))
        {
            Send(new() { Kind = MessageKind.Text, Name = label, Details = content });
        }
    }

    public ExternalFitter Fitter(Grid? epsf) => stars =>
    {
        fixed (StarFit* first = stars)
        {
            Send(MessageKind.Refit, epsf, first);
        }
    };

    public void Tabulate(ReadOnlySpan<double> parameters, Grid table)
    {
        fixed (double* first = parameters)
        {
            Send(MessageKind.Residuals, table, first);
        }
    }

    public void Clip(Span<double> samples, Shape grid)
    {
        fixed (double* first = samples)
        {
            var cube = ArrayOf(first, [samples.Length / grid.Area, grid.Y, grid.X]);
            Send(new() { Kind = MessageKind.Clip, Array = cube });
        }
    }

    public EpsfModel? Model(Grid epsf)
    {
        var handle = 0L;
        Send(MessageKind.Model, epsf, &handle);
        return handle == 0 ? null : Models.Get(handle);
    }

    public Point Centroid(Grid box)
    {
        Point center = default;
        Send(MessageKind.Centroid, box, &center);
        return center;
    }

    private static byte[] CString(string text) => Encoding.UTF8.GetBytes(text + "\0");

    private static ArrayArgument ArrayOf(double* values, ReadOnlySpan<int> lengths) => new()
    {
        Values = values,
        Dimensions = lengths.Length,
        Planes = lengths.Length >= 3 ? lengths[^3] : 1,
        Rows = lengths.Length >= 2 ? lengths[^2] : 1,
        Columns = lengths.Length >= 1 ? lengths[^1] : 1,
    };

    private void Send(MessageKind kind, Grid? grid, void* details)
    {
        if (grid is null)
        {
            Send(new() { Kind = kind, Details = details });
            return;
        }

        fixed (double* first = grid.Values)
        {
            Send(new() { Kind = kind, Array = ArrayOf(first, [grid.Shape.Y, grid.Shape.X]), Details = details });
        }
    }

    private void Send(Message message)
    {
        if (callback == 0)
        {
            throw new BadCallException("The callback is null.");
        }

        if (((delegate* unmanaged<Message*, int>)callback)(&message) != 0)
        {
            throw new OperationCanceledException();
        }
    }
}
