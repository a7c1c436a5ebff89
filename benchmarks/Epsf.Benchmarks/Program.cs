// Times the kernels, and sets each beside the processor's own limit, measured in the same run.
using System.Reflection;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using Epsf.Benchmarks;

var config = ManualConfig.CreateEmpty().AddLogger(NullLogger.Instance).WithArtifactsPath("build/benchmarks")
    .AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance));
var rates = BenchmarkRunner.Run<Kernels>(config).Reports.Select(report =>
{
    var method = report.BenchmarkCase.Descriptor.WorkloadMethod;
    var work = method.GetCustomAttribute<WorkAttribute>()!;
    return (method.Name, Time: report.ResultStatistics!.Median, Rate: work.Amount / report.ResultStatistics.Median, work.IsBytes);
}).ToArray();

Console.WriteLine($"\n{"Kernel, on one thread",-22}{"µs",10}{"rate",16}{"of the peak",13}");
foreach (var (name, time, rate, isBytes) in rates)
{
    var peak = rates.Single(other => other.Name == (isBytes ? nameof(Kernels.PeakBandwidth) : nameof(Kernels.PeakFma))).Rate;
    Console.WriteLine($"{name,-22}{time / 1e3,10:F2}{rate,9:F1} {(isBytes ? "GB/s" : "GFMA/s"),-6}{rate / peak,13:P0}");
}
