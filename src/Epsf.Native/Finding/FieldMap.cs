using System.Runtime.CompilerServices;

namespace Epsf.Finding;

/// <summary>Where each place of the field is in one image. The field has the pixels of some reference image.</summary>
/// <remarks>It is bilinear between nodes, so it follows any rotation and a smooth distortion.</remarks>
/// <param name="x">The image's x at each node. Node [j, i] is at (i, j) × spacing in the field.</param>
/// <param name="y">The image's y at each node.</param>
/// <param name="spacing">The distance between nodes, in the field's pixels.</param>
internal sealed class FieldMap(Grid x, Grid y, double spacing)
{
    /// <summary>The map of an image that is itself the field.</summary>
    public static FieldMap Identity { get; } =
        new(new(new Shape(2, 2), [0, 1, 0, 1]), new(new Shape(2, 2), [0, 0, 1, 1]), 1);

    public bool IsIdentity => this == Identity;

    /// <summary>The place in the image. It is NaN where the nodes are.</summary>
    public Point At(Point place)
    {
        if (IsIdentity)
        {
            return place;
        }

        var inNodes = 1 / spacing * place;
        var column = Math.Clamp((int)inNodes.X, 0, x.Columns - 2);
        var row = Math.Clamp((int)inNodes.Y, 0, x.Rows - 2);
        var across = inNodes.X - column;
        var down = inNodes.Y - row;
        return new(Bilinear(x, row, column, down, across), Bilinear(y, row, column, down, across));
    }

    /// <summary>This map, followed by a smooth correction in the image.</summary>
    public FieldMap Then(PlaceCorrection correction)
    {
        var corrected = (X: x.Clone(), Y: y.Clone());
        for (var node = 0; node < x.Values.Length; node++)
        {
            var place = correction.Corrected(new Point(x.Values[node], y.Values[node]));
            corrected.X.Values[node] = place.X;
            corrected.Y.Values[node] = place.Y;
        }

        return new(corrected.X, corrected.Y, spacing);
    }

    /// <summary>The derivatives of the image's x (first row) and y by the field's x and y.</summary>
    public Matrix2 Slopes(Point place)
    {
        var here = At(place);
        var byX = At(place + new Point(1, 0)) - here;
        var byY = At(place + new Point(0, 1)) - here;
        return new(byX.X, byY.X, byX.Y, byY.Y);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Bilinear(Grid nodes, int row, int column, double down, double across)
    {
        var upper = nodes[row, column] + across * (nodes[row, column + 1] - nodes[row, column]);
        var lower = nodes[row + 1, column] + across * (nodes[row + 1, column + 1] - nodes[row + 1, column]);
        return upper + down * (lower - upper);
    }
}
