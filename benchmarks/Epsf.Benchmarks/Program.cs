// Times the kernels, and sets each beside the processor's own limit, measured in the same run.
using System.Reflection;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using Epsf.Benchmarks;

var config = ManualConfig.CreateEmpty()
    .AddLogger(NullLogger.Instance)
    .WithArtifactsPath("build/benchmarks")
    .AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance));
var results = BenchmarkRunner.Run<Kernels>(config).Reports.Select(report =>
{
    var method = report.BenchmarkCase.Descriptor.WorkloadMethod;
    var work = method.GetCustomAttribute<WorkAttribute>()!;
    var nanoseconds = report.ResultStatistics!.Median;
    return (method.Name, Microseconds: nanoseconds / 1e3, Rate: work.Amount / nanoseconds, work.IsBytes);
}).ToArray();

Console.WriteLine($"\n{"Kernel, on one thread",-22}{"µs",10}{"rate",16}{"of the peak",13}");
foreach (var (name, microseconds, rate, isBytes) in results)
{
    var peakName = isBytes ? nameof(Kernels.PeakBandwidth) : nameof(Kernels.PeakFma);
    var peakRate = results.Single(result => result.Name == peakName).Rate;
    var unit = isBytes ? "GB/s" : "GFMA/s";
    Console.WriteLine($"{name,-22}{microseconds,10:F2}{rate,9:F1} {unit,-6}{rate / peakRate,13:P0}");
}
