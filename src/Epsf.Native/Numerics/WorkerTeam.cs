using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Epsf.Numerics;

/// <summary>
/// Threads for the hundreds of short parallel loops of one job.
/// </summary>
/// <remarks>
/// A loop can take less time than waking a thread, so the threads stay awake for a moment between loops. They end
/// with the job, so none is alive when the process forks. Each item of a loop must write only its own results.
/// Then the answer does not depend on the number of threads.
/// </remarks>
internal sealed class WorkerTeam : IDisposable
{
    public const int MaxThreads = 1024;

    // The loops are too short to gain from more threads than this, unless the caller knows better.
    private const int MaxAutomaticThreads = 16;

    // A thread that has waited this long for the next loop goes to sleep, so that it stops using a processor.
    private static readonly TimeSpan SpinTime = TimeSpan.FromMilliseconds(0.5);

    // Polling this often makes Ctrl-C feel immediate, and costs almost nothing.
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(50);

    private readonly List<Thread> threads = [];
    private readonly object wakeSignal = new();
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

    /// <summary>Calls body(item, worker) for each item. The caller's own thread is worker 0.</summary>
    /// <param name="count">The number of items.</param>
    /// <param name="batch">How many items a thread takes at a time.</param>
    /// <param name="body">The work for one item.</param>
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
        lock (wakeSignal)
        {
            disposed = true;
            Monitor.PulseAll(wakeSignal);
        }

        threads.ForEach(thread => thread.Join());
    }

    /// <summary>Offers a loop to the other threads, and starts more of them if it needs more.</summary>
    private void Publish(Loop loop)
    {
        lock (wakeSignal)
        {
            current = loop;
            Monitor.PulseAll(wakeSignal);
        }

        while (threads.Count < Math.Min(Size, loop.Batches) - 1)
        {
            var worker = threads.Count + 1;
            var thread = new Thread(() => Work(worker)) { IsBackground = true };
            thread.Start();
            threads.Add(thread);
        }
    }

    /// <summary>What each thread but the caller's does until the team is disposed.</summary>
    private void Work(int worker)
    {
        var loop = WaitForNextLoop(finished: null);
        while (!disposed)
        {
            if (!loop!.RunBatch(worker))
            {
                loop = WaitForNextLoop(finished: loop);
            }
        }
    }

    /// <summary>Returns when there is a new loop, or when the team is disposed.</summary>
    private Loop? WaitForNextLoop(Loop? finished)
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

            lock (wakeSignal)
            {
                if (current == finished && !disposed)
                {
                    Monitor.Wait(wakeSignal);
                }
            }
        }

        return current;
    }

    /// <summary>One parallel loop. Each thread claims the next batch of its items until none is left.</summary>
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
                var end = Math.Min(count, (index + 1) * batch);
                for (var item = index * batch; item < end && Failure is null; item++)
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

        /// <summary>Cancels the batches that have not started, and waits for those that have.</summary>
        public void Finish()
        {
            var claimedBefore = Interlocked.Exchange(ref claimed, Batches);
            var started = Math.Min(claimedBefore, Batches);
            var spinner = default(SpinWait);
            while (Volatile.Read(ref completed) < started)
            {
                spinner.SpinOnce(sleep1Threshold: -1);
            }
        }
    }
}
