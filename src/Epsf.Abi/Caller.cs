using System.Text;
using Epsf.Building;
using Epsf.Fitting;
using Epsf.Interpolation;
using Epsf.Stacking;

namespace Epsf.Abi;

/// <summary>The caller's callback, as the hooks that the core takes.</summary>
internal sealed unsafe class Caller(nint callback)
{
    public void Poll() => Send(MessageKind.Poll, null);

    public BuildHooks Hooks(Settings settings) => new()
    {
        Poll = Poll,
        Progress = Send,
        Clip = settings.Flag("external_clip") ? Clip : null,
        Centroid = settings.Flag("external_centroid") ? Centroid : null,
        Model = settings.Flag("external_model") ? Model : null,
        Fitter = settings.Flag("external_fitter") ? Fitter : null,
    };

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

    public void Send(BuildResult result)
    {
        if (result.Kernel is { } kernel)
        {
            Send("kernel", kernel);
        }

        var summary = new BuildSummary(
            result.CenterAsymmetry ?? new(double.NaN, double.NaN), result.FitBox ?? default, result.Concerns);
        Send(MessageKind.Built, result.Epsf, &summary);
    }

    /// <summary>Without an array, the name is the result.</summary>
    public void Send(string name, Grid? array)
    {
        fixed (byte* text = Encoding.UTF8.GetBytes(name + "\0"))
        {
            Send(array is null ? MessageKind.Text : MessageKind.Array, array, text);
        }
    }

    public void Send(string name, params ReadOnlySpan<double> row) => Send(name, new Grid(new(1, row.Length), row));

    private void Send(MessageKind kind, Grid? grid, void* details = null) => Send(kind, grid is null ? [] : grid.Values, grid?.Shape ?? new(1, 1), details);

    private void Send(BuildPass pass)
    {
        var summary = new PassSummary(pass.Settling, pass.IsRefinement);
        Send(MessageKind.Pass, pass.Epsf, &summary);
    }

    private void Clip(Span<double> samples, Shape grid) => Send(MessageKind.Clip, samples, grid, null);

    private EpsfModel? Model(Grid epsf)
    {
        var handle = 0L;
        Send(MessageKind.Model, epsf, &handle);
        return handle == 0 ? null : Models.Get(handle);
    }

    private Point Centroid(Grid box)
    {
        Point center = default;
        Send(MessageKind.Centroid, box, &center);
        return center;
    }

    private void Send(MessageKind kind, Span<double> values, Shape plane, void* details)
    {
        ArgumentOutOfRangeException.ThrowIfZero(callback);
        fixed (double* first = values)
        {
            var message = new Message { Kind = kind, Planes = values.Length / plane.Area, Rows = plane.Y, Columns = plane.X, Values = first, Details = details };
            if (((delegate* unmanaged<Message*, int>)callback)(&message) != 0)
            {
                throw new OperationCanceledException();
            }
        }
    }
}
