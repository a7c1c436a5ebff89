using Epsf.Fitting;

namespace Epsf.Joint;

/// <summary>One frame's log flux scale, and the error of its WCS: an offset, and with enough stars a linear map.</summary>
internal sealed class FrameCorrection
{
    // With fewer stars than these, the terms would soak up the errors of pixel phase that links are there to show.
    public const int LeastForOffset = 5, LeastForMap = 15;

    private readonly int[] members;
    private readonly Point[] places;

    public FrameCorrection(int frame, int[] members, IReadOnlyList<Star> stars)
    {
        (Frame, this.members) = (frame, members);
        Point[] onSky = [.. members.Select(i => LinkedViews.Project(stars[i].Link!.Center, stars[members[0]].Link!.Center))];
        var middle = 1.0 / members.Length * onSky.Aggregate((a, b) => a + b);
        var size = Math.Max(onSky.Max(place => (place - middle).Length), double.Epsilon);
        places = [.. onSky.Select(place => new Point((place.X - middle.X) / size, (place.Y - middle.Y) / size))];
    }

    public int Frame { get; }

    public int[] Members => members;

    /// <summary>The correction in the middle of the frame's stars.</summary>
    public Quad Offset { get; private set; }

    /// <summary>The number of views that it rests on, or 0 if they were too few.</summary>
    public int Count { get; private set; }

    /// <summary>Moves the corrections, and the views' predictions with them, by weighted least squares or else by the median.</summary>
    public void Fit(View[] views, Quad[] corrections, Func<int, Quad>? precision)
    {
        int[] used = [.. Enumerable.Range(0, members.Length).Where(k => views[members[k]].IsUsed)];
        Count = used.Length >= LeastForOffset ? used.Length : 0;
        for (var axis = 0; axis < 3 && Count > 0; axis++)
        {
            double[] strays = [.. used.Select(k => views[members[k]].Own[axis] - views[members[k]].Predicted[axis])];
            var step = precision is null
                ? Vector256.Create(Sorting.PartitionToMedian(strays), 0, 0, 0)
                : Regress(used, strays, k => precision(members[k])[axis], isMap: axis > 0 && Count >= LeastForMap);
            Offset = Offset.WithElement(axis, Offset[axis] + step[0]);
            for (var k = 0; k < members.Length; k++)
            {
                var change = Quad.Zero.WithElement(axis, step[0] + step[1] * places[k].X + step[2] * places[k].Y);
                corrections[members[k]] += change;
                views[members[k]].Predicted += change;
            }
        }
    }

    private Quad Regress(int[] used, double[] strays, Func<int, double> weightOf, bool isMap)
    {
        // The identity is a prior of one pixel, for stars that lie along a line.
        var (normal, target) = (Matrix4.Diagonal(Vector256.Create(0.0, 1, 1, 1)), Quad.Zero);
        foreach (var (k, stray) in used.Zip(strays))
        {
            var x = isMap ? Vector256.Create(1, places[k].X, places[k].Y, 0) : Vector256.Create(1.0, 0, 0, 0);
            var weighted = weightOf(k) * x;
            (normal, target) = (normal + new Matrix4(weighted, x[1] * weighted, x[2] * weighted, default), target + stray * weighted);
        }

        return normal.Inverse * target;
    }
}
