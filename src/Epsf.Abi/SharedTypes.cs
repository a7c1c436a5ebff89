using System.Runtime.InteropServices;
using Epsf.Building;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Joint;
using Epsf.Measuring;
using Epsf.Photometry;
using Epsf.Smoothing;

namespace Epsf.Abi;

/// <summary>How a call ended.</summary>
internal enum Status
{
    Ok,

    /// <summary>The user's stars or settings cannot give a result.</summary>
    BadInput,
    OutOfMemory,
    StoppedByCaller,

    /// <summary>A bug in the core.</summary>
    InternalError,

    /// <summary>A bug in the caller: a null array, a stale handle, or a missing or unknown setting.</summary>
    BadCall,
}

/// <summary>What a message is for, and what its Values and Details hold.</summary>
internal enum MessageKind
{
    /// <summary>Nothing. It is a chance to stop the job.</summary>
    Poll,

    /// <summary>The Values are one named result.</summary>
    Numbers,

    /// <summary>The Details are one named result, as a C string.</summary>
    Text,

    /// <summary>The results sent so far describe one finished pass of a build.</summary>
    Pass,

    /// <summary>A box from the ePSF, and a Point that receives its centre.</summary>
    Centroid,

    /// <summary>Samples [star, y, x], of which outliers are to be set to NaN.</summary>
    Clip,

    /// <summary>The ePSF, if one is being built, and a StarFit for every star, to update where it has a box.</summary>
    Refit,

    /// <summary>A table that receives residuals and their derivatives, and the parameters for it.</summary>
    Residuals,

    /// <summary>The ePSF being built, and a long that receives its model's handle, or 0 to ask for Refit.</summary>
    Model,
}

/// <summary>An array of doubles with up to three axes. An axis that it lacks has a length of 1.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct ArrayArgument
{
    public double* Values;
    public int Dimensions;
    public int Planes;
    public int Rows;
    public int Columns;
}

/// <summary>What the callback receives. Its pointers hold only until the callback returns.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct Message
{
    public MessageKind Kind;
    public byte* Name;
    public ArrayArgument Array;
    public void* Details;
}

/// <summary>Stars, with the address of each one's pixels and weights.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct StarArrays
{
    public long Count;
    public Shape* Shapes;
    public nint* Pixels;
    public nint* Weights;

    /// <summary>A number shared by linked views, or -1.</summary>
    public int* Links;

    /// <summary>A number shared by the views in one frame.</summary>
    public int* Frames;

    /// <summary>Where each cutout's first pixel is on the detector.</summary>
    public Point* Origins;

    /// <summary>Five sky positions for each star, in the order of a SkyLink.</summary>
    public Point* Sky;

    /// <summary>The core reads the flux, centre and exclusion, and writes everything.</summary>
    public StarFit* Fits;
}

/// <summary>A whole image. The errors and the mask may be null.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct ImageArrays
{
    public void* Pixels;
    public void* Errors;
    public bool* Mask;
    public double Saturation;
    public int Rows;
    public int Columns;

    /// <summary>The size of one pixel value: 4 for a float, or 8 for a double.</summary>
    public int PixelBytes;

    /// <summary>The size of one error value.</summary>
    public int ErrorBytes;
}

/// <summary>Describes the types that both sides declare.</summary>
internal static unsafe class SharedTypes
{
    public static void Describe(Call call)
    {
        var enums = call.Report.Part("enums");
        Describe<Status>(enums);
        Describe<MessageKind>(enums);
        Describe<BuildConcerns>(enums);
        Describe<BuildMethod>(enums);
        Describe<Cautions>(enums);
        Describe<Centering>(enums);
        Describe<FitStatus>(enums);
        Describe<GridpointEstimation>(enums);
        Describe<KernelChoice>(enums);
        Describe<Normalization>(enums);
        Describe<ParameterKind>(enums);
        Describe<RbfKernel>(enums);
        Describe<Rejection>(enums);

        var sizes = call.Report.Part("sizes");
        sizes.Send(nameof(ArrayArgument), sizeof(ArrayArgument));
        sizes.Send(nameof(ImageArrays), sizeof(ImageArrays));
        sizes.Send(nameof(ListedStar), sizeof(ListedStar));
        sizes.Send(nameof(Message), sizeof(Message));
        sizes.Send(nameof(PlacedStar), sizeof(PlacedStar));
        sizes.Send(nameof(StarArrays), sizeof(StarArrays));
        sizes.Send(nameof(StarFit), sizeof(StarFit));
        sizes.Send(nameof(Target), sizeof(Target));
    }

    private static void Describe<T>(Report enums)
        where T : unmanaged, Enum
    {
        var members = enums.Part(typeof(T).Name);
        foreach (var member in Enum.GetValues<T>())
        {
            members.Send(member.ToString(), Convert.ToInt32(member, null));
        }
    }
}
