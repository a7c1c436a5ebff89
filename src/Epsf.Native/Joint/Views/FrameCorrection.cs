using Epsf.Fitting;

namespace Epsf.Joint.Views;

/// <summary>A frame's correction in the middle of its stars.</summary>
/// <param name="Frame">The caller's number for the frame.</param>
/// <param name="ViewCount">The number of views that the correction rests on, or 0 if they were too few.</param>
/// <param name="Offset">What it adds to a view's log flux and centre.</param>
internal readonly record struct FrameOffset(int Frame, int ViewCount, ViewParameters Offset);

/// <summary>
/// Fits one frame's log flux scale, and the error of its WCS: a shift and, with enough stars, a linear map.
/// </summary>
internal sealed class FrameCorrection
{
    // With fewer stars than these, the terms would soak up the errors of pixel phase that links are there to show.
    public const int LeastForOffset = 5;
    public const int LeastForMap = 15;

    // Where each member is on the sky, from the members' middle, with the furthest at a distance of 1.
    private readonly Point[] places;

    public FrameCorrection(LinkedFrame frame, IReadOnlyList<View> views)
    {
        Members = frame.Members;
        Result = new FrameOffset(frame.Number, ViewCount: 0, Offset: default);

        var onSky = Array.ConvertAll(Members, i => views[i].Given.Link!.Center);
        var onPlane = Array.ConvertAll(onSky, place => LinkedViews.Project(place, onSky[0]));
        var middle = 1.0 / onPlane.Length * onPlane.Aggregate((a, b) => a + b);
        var fromMiddle = Array.ConvertAll(onPlane, place => place - middle);
        var size = Math.Max(fromMiddle.Max(place => place.Length), double.Epsilon);
        places = Array.ConvertAll(fromMiddle, place => new Point(place.X / size, place.Y / size));
    }

    /// <summary>The indices of the frame's linked views.</summary>
    public int[] Members { get; }

    public FrameOffset Result { get; private set; }

    /// <summary>Fits the members' residuals, and adds the result to their corrections and their predictions.</summary>
    /// <param name="states">The state of every view.</param>
    /// <param name="corrections">The correction of every view.</param>
    /// <param name="byMedian">Whether to fit only a median, in place of weighted least squares.</param>
    public void Improve(TieState[] states, ViewParameters[] corrections, bool byMedian)
    {
        int[] used = [.. Enumerable.Range(0, Members.Length).Where(k => states[Members[k]].IsUsed)];
        if (used.Length < LeastForOffset)
        {
            Result = Result with { ViewCount = 0 };
            return;
        }

        var logFlux = Fit(ViewParameters.LogFluxIndex, hasSlopes: false);
        var x = Fit(ViewParameters.XIndex, hasSlopes: used.Length >= LeastForMap);
        var y = Fit(ViewParameters.YIndex, hasSlopes: used.Length >= LeastForMap);
        var inMiddle = new ViewParameters(logFlux.Constant, x.Constant, y.Constant, sky: 0);
        Result = Result with { ViewCount = used.Length, Offset = Result.Offset + inMiddle };
        foreach (var (view, place) in Members.Zip(places))
        {
            var change = new ViewParameters(logFlux.At(place), x.At(place), y.At(place), sky: 0);
            corrections[view] += change;
            states[view].Predicted += change;
        }

        LinearFunction Fit(int parameter, bool hasSlopes) => byMedian
            ? new LinearFunction(used.Median(k => states[Members[k]].Residual[parameter]), 0, 0)
            : Regress(states, used, parameter, hasSlopes);
    }

    private LinearFunction Regress(TieState[] states, int[] used, int parameter, bool hasSlopes)
    {
        // The slopes have a prior of one pixel, for stars that lie along a line. The fourth unknown is padding.
        var normal = Matrix4.Diagonal(Vector256.Create(0.0, 1, 1, 1));
        var target = Quad.Zero;
        foreach (var k in used)
        {
            ref readonly var state = ref states[Members[k]];
            var place = hasSlopes ? places[k] : default;
            var weighted = state.Precision[parameter] * Vector256.Create(1, place.X, place.Y, 0);
            normal += new Matrix4(weighted, place.X * weighted, place.Y * weighted, default);
            target += state.Residual[parameter] * weighted;
        }

        var solution = normal.Inverse * target;
        return new LinearFunction(solution[0], solution[1], solution[2]);
    }

    private readonly record struct LinearFunction(double Constant, double SlopeX, double SlopeY)
    {
        public double At(Point place) => Constant + SlopeX * place.X + SlopeY * place.Y;
    }
}
