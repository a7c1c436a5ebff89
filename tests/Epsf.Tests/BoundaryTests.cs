using Epsf.Abi;

namespace Epsf.Tests;

public sealed class BoundaryTests
{
    [Fact]
    public void OnlyAFaultInTheInputIsReportedAsTheUsers()
    {
        Assert.Equal(Status.Ok, Guard.Run(() => { }));
        Assert.Equal(Status.BadInput, Guard.Run(() => throw BadInput.Error("The star has no pixels.")));
        Assert.Equal(Status.BadCall, Guard.Run(() => Models.Field(-1)));
    }

    [Fact]
    public void TheErrorsThatDotNetThrowsForOurBugsAreInternal()
    {
        // All but the last of these throw an ArgumentException or a subclass of it.
        Action[] bugs =
        [
            () => _ = new List<int>()[0],
            () => _ = new double[3].AsSpan(2, 2),
            () => new double[3].AsSpan().CopyTo(new double[2]),
            () => _ = Math.Clamp(0, 2, 1),
            () => _ = new double[new List<int>().Count - 1],
        ];
        Assert.All(bugs, bug => Assert.Equal(Status.InternalError, Guard.Run(bug)));
    }
}
