// Runs a block's threads as fibers on one host thread.
//
// A thread runs until it meets others, and a warp runs as far as it can before the next warp starts. That is
// the most uneven schedule that CUDA allows, so a missing barrier shows in one thread order or the other.
#include <sys/mman.h>
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <functional>

struct Dim3 {
    unsigned x, y, z;
};
static Dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace shim {

constexpr int WARP_SIZE = 32, MOST_THREADS = 1024;
constexpr size_t STACK_BYTES = 128 << 10;

enum State { RUNNING, AT_WARP, AT_BLOCK, FINISHED };

struct Fiber {
    void* resume[5];
    bool exists;
    Dim3 index;
    State state;
    int line;  // of the meeting that it waits at
    unsigned offer;
};

static Fiber fibers[MOST_THREADS];
static void* scheduler[5];
static int current;
static bool reversed;
static unsigned offers[WARP_SIZE];  // made at the running warp's last meeting
static std::function<void()> kernel;

[[noreturn]] static void fail(const char* reason) {
    std::fprintf(stderr, "shim: %s\n", reason);
    std::_Exit(1);
}

// Unlike swapcontext, these make no system call. Instrumented, they would clear ASan's marks on the stack.
#define UNCHECKED __attribute__((noinline, no_sanitize("address", "undefined")))

UNCHECKED static void jump(void** to) { __builtin_longjmp(to, 1); }

UNCHECKED static void swap(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

UNCHECKED static void enter(const ucontext_t* context) {
    if (!__builtin_setjmp(scheduler)) setcontext(context);
}

static inline void wait(State state, int line, unsigned offer = 0) {
    Fiber& fiber = fibers[current];
    fiber.state = state;
    fiber.line = line;
    fiber.offer = offer;
    swap(fiber.resume, scheduler);
}

static void live() {
    for (;; wait(FINISHED, 0)) kernel();
}

static void create_current() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp =
        mmap(nullptr, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, live, 0);
    fibers[current].exists = true;
    enter(&context);
}

template <class Count>
static Count in_order(Count i, Count count) {
    return reversed ? count - 1 - i : i;
}

UNCHECKED static State common_state(const Fiber* group, int count) {
    for (int i = 1; i < count; ++i)
        if (group[i].state != group[0].state || group[i].line != group[0].line)
            fail("divergent barrier: threads that must meet are at different places");
    return group[0].state;
}

UNCHECKED static void run_warp(int first) {
    for (;;) {
        for (int lane = 0; lane < WARP_SIZE; ++lane) {
            current = first + (reversed ? WARP_SIZE - 1 - lane : lane);
            threadIdx = fibers[current].index;
            if (fibers[current].exists) swap(scheduler, fibers[current].resume);
            else create_current();
        }
        if (common_state(fibers + first, WARP_SIZE) != AT_WARP) return;
        for (int lane = 0; lane < WARP_SIZE; ++lane) offers[lane] = fibers[first + lane].offer;
    }
}

static Dim3 unravel(unsigned long i, Dim3 shape) {
    return {unsigned(i % shape.x), unsigned(i / shape.x % shape.y), unsigned(i / shape.x / shape.y)};
}

static void run_grid(const std::function<void()>& before_block) {
    const int threads = blockDim.x * blockDim.y * blockDim.z, warps = threads / WARP_SIZE;
    const unsigned long blocks = 1ul * gridDim.x * gridDim.y * gridDim.z;
    if (threads % WARP_SIZE) fail("a block must be whole warps");
    for (int thread = 0; thread < threads; ++thread) fibers[thread].index = unravel(thread, blockDim);
    for (unsigned long block = 0; block < blocks; ++block) {
        blockIdx = unravel(in_order(block, blocks), gridDim);
        before_block();
        do {
            for (int warp = 0; warp < warps; ++warp) run_warp(in_order(warp, warps) * WARP_SIZE);
        } while (common_state(fibers, threads) != FINISHED);
    }
}

}  // namespace shim
