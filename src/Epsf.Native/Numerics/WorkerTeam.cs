using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Epsf.Numerics;

/// <summary>
/// Threads for the hundreds of short parallel loops of one job. They spin between loops, because a
/// loop can take less time than waking a thread, and end with the job, so none is alive at a fork.
/// Each item must write only its own results: then the answer does not depend on the thread count.
/// </summary>
internal sealed class WorkerTeam : IDisposable
{
    public const int MaxThreads = 1024;

    // The loops are too short to gain from more threads than this, unless the caller knows better.
    private const int MaxAutomaticThreads = 16;
    private static readonly TimeSpan SpinTime = TimeSpan.FromMilliseconds(0.5);
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(50);

    private readonly List<Thread> threads = [];
    private readonly object doorbell = new();
    private readonly Action? poll;
    private long lastPoll = Stopwatch.GetTimestamp();
    private volatile Loop? current;
    private volatile bool disposed;

    /// <param name="threads">The number of threads, the caller's included, or 0 for one per processor.</param>
    /// <param name="poll">Called now and then on the caller's thread. It throws to stop the job.</param>
    public WorkerTeam(int threads, Action? poll = null)
    {
        if (threads is < 0 or > MaxThreads)
        {
            throw BadInput.Error($"The number of threads must be between 1 and {MaxThreads}, not {threads}.");
        }

        Size = threads > 0 ? threads : Math.Min(Environment.ProcessorCount, MaxAutomaticThreads);
        this.poll = poll;
    }

    public int Size { get; }

    /// <summary>Makes one object for each worker to use as its own.</summary>
    public T[] ForEachWorker<T>(Func<T> create) => [.. Enumerable.Range(0, Size).Select(_ => create())];

    /// <summary>Calls body(item, worker) for each item, handing out <paramref name="batch"/> items at a time.</summary>
    public void For(int count, int batch, Action<int, int> body)
    {
        var loop = new Loop(count, batch, body);
        if (Size > 1 && count > batch)
        {
            Publish(loop);
        }

        try
        {
            while (loop.RunBatch(0))
            {
                Poll();
            }
        }
        finally
        {
            loop.Finish();
        }

        loop.Failure?.Throw();
    }

    /// <summary>Gives the caller a chance to stop the job. Only the caller's thread may call this.</summary>
    public void Poll()
    {
        if (poll is not null && Stopwatch.GetElapsedTime(lastPoll) > PollInterval)
        {
            poll();
            lastPoll = Stopwatch.GetTimestamp();
        }
    }

    public void Dispose()
    {
        lock (doorbell)
        {
            disposed = true;
            Monitor.PulseAll(doorbell);
        }

        threads.ForEach(thread => thread.Join());
    }

    private void Publish(Loop loop)
    {
        lock (doorbell)
        {
            current = loop;
            Monitor.PulseAll(doorbell);
        }

        while (threads.Count < Math.Min(Size, loop.Batches) - 1)
        {
            var thread = new Thread(Work) { IsBackground = true };
            thread.Start(threads.Count + 1);
            threads.Add(thread);
        }
    }

    private void Work(object? worker)
    {
        for (var loop = Await(null); !disposed; loop = Await(loop))
        {
            while (loop!.RunBatch((int)worker!))
            {
            }
        }
    }

    private Loop? Await(Loop? finished)
    {
        var start = Stopwatch.GetTimestamp();
        var spinner = default(SpinWait);
        while (current == finished && !disposed)
        {
            if (Stopwatch.GetElapsedTime(start) < SpinTime)
            {
                spinner.SpinOnce(sleep1Threshold: -1);
                continue;
            }

            lock (doorbell)
            {
                if (current == finished && !disposed)
                {
                    Monitor.Wait(doorbell);
                }
            }
        }

        return current;
    }

    private sealed class Loop(int count, int batch, Action<int, int> body)
    {
        private int claimed;
        private int completed;

        public int Batches { get; } = (count + batch - 1) / batch;

        public ExceptionDispatchInfo? Failure { get; private set; }

        /// <summary>Runs the next batch, or returns false if none is left.</summary>
        public bool RunBatch(int worker)
        {
            var index = Interlocked.Increment(ref claimed) - 1;
            if (index >= Batches)
            {
                return false;
            }

            try
            {
                for (var item = index * batch; item < Math.Min(count, (index + 1) * batch) && Failure is null; item++)
                {
                    body(item, worker);
                }
            }
            catch (Exception error)
            {
                Failure = ExceptionDispatchInfo.Capture(error);
            }

            Interlocked.Increment(ref completed);
            return true;
        }

        /// <summary>Withdraws the batches that are left, and waits for those under way.</summary>
        public void Finish()
        {
            var started = Math.Min(Interlocked.Exchange(ref claimed, Batches), Batches);
            var spinner = default(SpinWait);
            while (Volatile.Read(ref completed) < started)
            {
                spinner.SpinOnce(sleep1Threshold: -1);
            }
        }
    }
}
