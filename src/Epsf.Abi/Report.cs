namespace Epsf.Abi;

/// <summary>Sends results to the caller by name. A null is not sent.</summary>
/// <remarks>The fields of a record are named "record.field", and those in a list "list.0.field".</remarks>
internal readonly struct Report(Caller caller, string prefix = "")
{
    /// <summary>The report of a record within this one.</summary>
    public Report Part(string name) => new(caller, $"{prefix}{name}.");

    /// <summary>Sends a list of records.</summary>
    public void SendEach<T>(string name, IEnumerable<T> items, Action<Report, T> send)
    {
        foreach (var (i, item) in items.Index())
        {
            send(Part($"{name}.{i}"), item);
        }
    }

    public void Send(string name, string text) => caller.SendText(prefix + name, text);

    public void Send(string name, double number) => caller.SendNumbers(prefix + name, [number]);

    public void Send(string name, bool flag) => Send(name, flag ? 1 : 0);

    public void Send(string name, IEnumerable<double> numbers)
    {
        var values = numbers.ToArray();
        caller.SendNumbers(prefix + name, values, values.Length);
    }

    public void Send(string name, IEnumerable<int> numbers) => Send(name, numbers.Select(number => (double)number));

    public void Send(string name, IEnumerable<bool> flags) => Send(name, flags.Select(flag => flag ? 1.0 : 0.0));

    /// <summary>Sends (x, y).</summary>
    public void Send(string name, Point? point)
    {
        if (point is { } known)
        {
            caller.SendNumbers(prefix + name, [known.X, known.Y], 2);
        }
    }

    /// <summary>Sends (y, x).</summary>
    public void Send(string name, Shape? shape)
    {
        if (shape is { } known)
        {
            caller.SendNumbers(prefix + name, [known.Y, known.X], 2);
        }
    }

    /// <summary>Sends a row of (x, y) for each point.</summary>
    public void Send(string name, IEnumerable<Point> points)
    {
        var values = new List<double>();
        foreach (var point in points)
        {
            values.Add(point.X);
            values.Add(point.Y);
        }

        caller.SendNumbers(prefix + name, [.. values], values.Count / 2, 2);
    }

    /// <summary>Sends rows of equal length.</summary>
    public void SendRows(string name, IReadOnlyList<IReadOnlyList<double>> rows)
    {
        double[] values = [.. rows.SelectMany(row => row)];
        caller.SendNumbers(prefix + name, values, rows.Count, rows.Count > 0 ? rows[0].Count : 0);
    }

    public void Send(string name, Grid? grid)
    {
        if (grid is not null)
        {
            caller.SendNumbers(prefix + name, grid.Values, grid.Shape.Y, grid.Shape.X);
        }
    }

    /// <summary>Sends grids of one shape as the planes of a cube.</summary>
    public void Send(string name, Grid[] planes)
    {
        double[] values = [.. planes.SelectMany(plane => plane.Values.ToArray())];
        caller.SendNumbers(prefix + name, values, planes.Length, planes[0].Shape.Y, planes[0].Shape.X);
    }
}
