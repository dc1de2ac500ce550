// The emulated device: a process that obeys commands on its standard input, as emulator.py sends them.
// Everything is a 64-bit word. Fresh memory, global or shared, is filled with NaN.
#include <cstring>
#include <tuple>
#include <utility>
#include <vector>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

namespace shim {

typedef unsigned long long Word;
enum Command { ALLOCATE, FREE, WRITE, READ, LAUNCH, MARK_SHARED };

struct Entry {
    std::function<void()> (*bind)();  // reads the kernel's arguments
};

static void receive(void* to, size_t bytes) {
    if (std::fread(to, 1, bytes, stdin) != bytes) std::_Exit(0);
}

static void reply(const void* from, size_t bytes) {
    std::fwrite(from, 1, bytes, stdout);
    std::fflush(stdout);
}

template <class Value = Word>
static Value next() {
    Word word;
    receive(&word, sizeof word);
    Value value;
    std::memcpy(&value, &word, sizeof value);
    return value;
}

template <class... Parameters>
static std::function<void()> bind(void (*function)(Parameters...)) {
    return [function, arguments = std::tuple<Parameters...>{next<Parameters>()...}] {
        std::apply(function, arguments);
    };
}

static Dim3 next_shape() { return {next<unsigned>(), next<unsigned>(), next<unsigned>()}; }

static int serve(const std::vector<Entry>& kernels) {
#if defined(__SSE__)
    _mm_setcsr(_mm_getcsr() | 0x8040);  // flush denormals
#endif
    std::vector<std::pair<void*, size_t>> shared;
    for (;;) {
        const Word command = next();
        if (command == LAUNCH) {
            reversed = next();
            gridDim = next_shape();
            blockDim = next_shape();
            kernel = kernels.at(next()).bind();
            run_grid([&] {
                for (auto [address, bytes] : shared) std::memset(address, 0xff, bytes);
            });
            continue;
        }
        void* address = next<void*>();
        const size_t bytes = next();
        if (command == ALLOCATE) {
            address = std::memset(std::malloc(bytes), 0xff, bytes);
            reply(&address, sizeof address);
        }
        if (command == FREE) std::free(address);
        if (command == WRITE) receive(address, bytes);
        if (command == READ) reply(address, bytes);
        if (command == MARK_SHARED) shared.emplace_back(address, bytes);
    }
}

}  // namespace shim
