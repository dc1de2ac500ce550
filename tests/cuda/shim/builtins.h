// CUDA's keywords and built-in functions, for a host compiler. One that is missing here fails to compile.
#include <cmath>
#include <cstring>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static

static inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
static inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
static inline unsigned __umulhi(unsigned a, unsigned b) { return (1ull * a * b) >> 32; }
static inline float __fdiv_rn(float a, float b) { return a / b; }
static inline int __popc(unsigned x) { return __builtin_popcount(x); }
static inline int __ffs(unsigned x) { return __builtin_ffs(x); }

namespace shim {

// Up to 2 ulp off, as the device's approximations may be, so that no tolerance relies on the host's.
static inline float blur(float x) {
    const int ulps = int(__float_as_uint(x) * 2654435761u >> 16) % 5 - 2;
    return std::isnormal(x) ? __uint_as_float(__float_as_uint(x) + ulps) : x;
}

static inline void meet_warp(unsigned mask, unsigned offer, int line) {
    if (mask != 0xffffffffu) fail("only whole warps can meet");
    wait(AT_WARP, line, offer);
}

UNCHECKED static unsigned lanes_offering(unsigned value) {
    unsigned lanes = 0;
    for (int lane = 0; lane < WARP_SIZE; ++lane) lanes |= unsigned(offers[lane] == value) << lane;
    return lanes;
}

}  // namespace shim

#define exp2f(x) shim::blur(exp2f(x))
#define sqrtf(x) shim::blur(sqrtf(x))
#define logf(x) shim::blur(logf(x))

static inline void __syncthreads(int line = __builtin_LINE()) { shim::wait(shim::AT_BLOCK, line); }

static inline void __syncwarp(unsigned mask = 0xffffffffu, int line = __builtin_LINE()) {
    shim::meet_warp(mask, 0, line);
}

static inline unsigned __ballot_sync(unsigned mask, bool vote, int line = __builtin_LINE()) {
    shim::meet_warp(mask, vote, line);
    return shim::lanes_offering(true);
}

static inline bool __any_sync(unsigned mask, bool vote, int line = __builtin_LINE()) {
    return __ballot_sync(mask, vote, line);
}

static inline unsigned __match_any_sync(unsigned mask, int value, int line = __builtin_LINE()) {
    shim::meet_warp(mask, value, line);
    return shim::lanes_offering(value);
}

static inline float __shfl_xor_sync(unsigned mask, float value, int distance, int = shim::WARP_SIZE,
                                    int line = __builtin_LINE()) {
    shim::meet_warp(mask, __float_as_uint(value), line);
    return __uint_as_float(shim::offers[(shim::current % shim::WARP_SIZE) ^ distance]);
}
