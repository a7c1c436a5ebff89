#!/usr/bin/env bash
# Restore the packages in dist/ into a new project outside the checkout, and there build an ePSF and stop Python.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
version=$(dotnet msbuild "$root/src/Epsf.Native" -getProperty:Version)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# A cache of its own keeps an earlier package of this version from standing in. The rest come from the usual one.
cache=$(dotnet nuget locals global-packages --list | sed 's/^[^ ]* //')
mkdir app
cat >app/app.csproj <<END
<Project Sdk="Microsoft.NET.Sdk">
  <PropertyGroup>
    <OutputType>Exe</OutputType>
    <TargetFramework>net10.0</TargetFramework>
    <ImplicitUsings>enable</ImplicitUsings>
    <NuGetAudit>false</NuGetAudit>
    <RestorePackagesPath>$folder/cache</RestorePackagesPath>
    <RestoreAdditionalProjectSources>$root/dist;$cache</RestoreAdditionalProjectSources>
  </PropertyGroup>
  <ItemGroup>
    <PackageReference Include="Epsf.Native" Version="$version" />
    <PackageReference Include="Epsf.PyBridge" Version="$version" />
  </ItemGroup>
</Project>
END
cat >app/Program.cs <<'END'
using var python = Epsf.PyBridge.PythonHost.Start();
python.Execute("from epsf_net import synthetic");
var stars = python.Photutils.ToStars(python.Evaluate("synthetic.simulate_stars(synthetic.CircularGaussianEPSF(sigma=1), 30, seed=0)[0]"));
var fwhm = Epsf.Building.EpsfBuilder.Solve(stars).Fwhm;
Console.WriteLine($"The packages built an ePSF with a FWHM of {fwhm:F2} pixels.");

// The package has no native library. A worker process must find the core beside this program.
python.Execute("""
    import multiprocessing, pathlib, epsf_net
    assert not list(pathlib.Path(epsf_net.__file__).parent.glob("libepsf.*"))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        kernel = pool.apply_async(epsf_net.smoothing_kernel, (5, 4)).get(timeout=300)
    assert (kernel == epsf_net.smoothing_kernel(5, 4)).all()
    """);

// Stopping must wait for a thread, run atexit, and survive a daemon that is calling .NET.
python.Set("pause", new Action(() => Thread.Sleep(1)));
python.Execute("""
    import atexit, threading, time
    log = open("stopped", "w")
    atexit.register(log.write, "atexit")
    threading.Thread(target=lambda: (time.sleep(0.5), log.write("thread, ")), daemon=False).start()
    threading.Thread(target=lambda: [pause() for _ in iter(int, 1)], daemon=True).start()
    """);
return Math.Abs(fwhm - 2.45) < 0.02 ? 0 : 1;
END
env -u PYTHONPATH dotnet run --project app
[ "$(cat stopped)" = "thread, atexit" ] || { echo "Python did not stop in order: $(cat stopped)" >&2; exit 1; }
