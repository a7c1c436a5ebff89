namespace Epsf.Interpolation;

/// <summary>The radial functions of Godden and Blundell's table 1, with SciPy's signs.</summary>
public enum RbfKernel
{
    /// <summary>r² ln r.</summary>
    ThinPlateSpline,

    /// <summary>r³.</summary>
    Cubic,

    /// <summary>-√(1 + r²).</summary>
    Multiquadric,

    /// <summary>1 / √(1 + r²).</summary>
    InverseMultiquadric,

    /// <summary>1 / (1 + r²).</summary>
    InverseQuadratic,

    /// <summary>exp(-r²).</summary>
    Gaussian,
}
