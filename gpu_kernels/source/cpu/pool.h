// Threads that share out the chunks of some steps. Those can last tens of microseconds, so they spin in
// between, and sleep only when the host stays away.
#include <atomic>

class Pool {
  public:
    Pool(int threads, int chunks) : claimed_in(chunks), workers(std::min(threads, chunks) - 1) {
        for (; started < workers.size(); ++started) {
            Worker& worker = workers[started];
            worker = {this, int((started + 1) * chunks / (workers.size() + 1)), {}};
            if (!worker.thread.start(run_worker, &worker)) break;
        }
    }

    ~Pool() {
        stopping = true;
        start_round();
        for (size_t i = 0; i < started; ++i) workers[i].thread.join();
    }

    // Whether it got its memory and its threads.
    bool is_ready() const { return claimed_in.data() && workers.data() && started == workers.size(); }

    template <class Work>
    void for_each_chunk(Work work) {
        task = &work;
        run_task = [](void* task, int chunk) { (*static_cast<Work*>(task))(chunk); };
        unfinished = int(claimed_in.size());
        take_chunks(start_round(), 0);
        while (unfinished > 0) yield_thread();
    }

  private:
    static constexpr double SPIN_SECONDS = 500e-6;

    struct alignas(CACHE_LINE) Claim {
        std::atomic<long long> round{0};
    };

    struct Worker {
        Pool* pool;
        int first_chunk;
        Thread thread;
    };

    static Thread::Result run_worker(void* argument) {
        const Worker* worker = static_cast<Worker*>(argument);
        worker->pool->serve(worker->first_chunk);
        return {};
    }

    long long start_round() {
        monitor.lock();
        const long long current = ++round;
        monitor.wake_all();
        monitor.unlock();
        return current;
    }

    // Each thread starts on the same chunks every step, which keeps them in its cache, and then takes any
    // that are left, so that a descheduled thread does not delay the step.
    void take_chunks(long long current, int first) {
        [[maybe_unused]] const FlushDenormals flush;
        const int chunks = int(claimed_in.size());
        for (int i = 0; i < chunks; ++i) {
            const int chunk = (first + i) % chunks;
            long long previous = current - 1;
            if (!claimed_in[chunk].round.compare_exchange_strong(previous, current)) continue;
            run_task(task, chunk);
            --unfinished;
        }
    }

    void serve(int first) {
        for (long long seen = 0;;) {
            const double patience = clock_seconds() + SPIN_SECONDS;
            while (round == seen && clock_seconds() < patience) yield_thread();
            if (round == seen) {
                monitor.lock();
                while (round == seen) monitor.wait();
                monitor.unlock();
            }
            seen = round;
            if (stopping) return;
            take_chunks(seen, first);
        }
    }

    Array<Claim> claimed_in;
    Array<Worker> workers;
    size_t started = 0;
    void* task = nullptr;
    void (*run_task)(void*, int) = nullptr;
    std::atomic<long long> round{0};
    std::atomic<int> unfinished{0};
    std::atomic<bool> stopping{false};
    Monitor monitor;
};

// Whether a new system got its memory and its threads. If not, it is deleted.
template <class System>
static bool keep_if_ready(System* system) {
    if (system && system->particles.is_ready() && system->pool.is_ready()) return true;
    delete system;
    return false;
}
