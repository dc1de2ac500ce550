// The few primitives that the shared source needs, on one SIMD register of particles. Explicit vector
// types cannot fall back to scalar code the way an auto-vectorised loop can.
#include <algorithm>
#include <cstddef>
#include <cstring>
#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define SHARED static inline __attribute__((always_inline))
#define SELDOM static __attribute__((noinline))

#if defined(__AVX512DQ__)
constexpr int LANES = 16;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

typedef float Real __attribute__((vector_size(4 * LANES)));
typedef int Index __attribute__((vector_size(4 * LANES)));
typedef unsigned Bits __attribute__((vector_size(4 * LANES)));

SHARED Real splat(float value) { return value - Real{}; }
SHARED Bits splat_bits(unsigned value) { return value + Bits{}; }
SHARED Bits to_bits(Real x) { return (Bits)x; }
SHARED Real from_bits(Bits x) { return (Real)x; }
SHARED Index truncate(Real x) { return __builtin_convertvector(x, Index); }
SHARED Real to_real(Index x) { return __builtin_convertvector(x, Real); }
SHARED Index to_index(Bits x) { return (Index)x; }
SHARED Real quotient(Real a, Real b) { return a / b; }
SHARED Real magnitude(Real x) { return from_bits(to_bits(x) & 0x7fffffffu); }

SHARED Real load(const float* from) {
    Real value;
    std::memcpy(&value, from, sizeof value);
    return value;
}
SHARED void prefetch(const float* at) { __builtin_prefetch(at); }
SHARED void store(float* to, Real value) { std::memcpy(to, &value, sizeof value); }

SHARED Index lane_numbers() {
    Index numbers;
    for (int lane = 0; lane < LANES; ++lane) numbers[lane] = lane;
    return numbers;
}

#if defined(__AVX512DQ__)

SHARED Real smaller(Real a, Real b) { return _mm512_min_ps(a, b); }
SHARED Real larger(Real a, Real b) { return _mm512_max_ps(a, b); }
SHARED Real root(Real x) { return _mm512_sqrt_ps(x); }
SHARED unsigned lanes_above(Real x, float limit) { return _mm512_cmp_ps_mask(x, splat(limit), _CMP_GT_OQ); }
SHARED Real fraction(Real x) { return _mm512_reduce_ps(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC); }
SHARED Real scale_by_power(Real value, Real power) { return _mm512_scalef_ps(value, power); }

SHARED void multiply_wide(Bits a, unsigned b, Bits& high, Bits& low) {
    const __m512i factor = _mm512_set1_epi64(b);
    const __m512i even = _mm512_mul_epu32((__m512i)a, factor);
    const __m512i odd = _mm512_mul_epu32(_mm512_shuffle_epi32((__m512i)a, _MM_PERM_CDAB), factor);
    high = (Bits)_mm512_mask_shuffle_epi32(odd, 0x5555, even, _MM_PERM_CDAB);
    low = (Bits)_mm512_mask_shuffle_epi32(even, 0xaaaa, odd, _MM_PERM_CDAB);
}

// A row fits in eight registers, and permuting them is several times faster than a gather.
SHARED Real gather(const float* row, Index node) {
    Real part[4];
    for (int i = 0; i < 4; ++i)
        part[i] = _mm512_permutex2var_ps(load(row + 32 * i), (__m512i)node, load(row + 32 * i + 16));
    const Index odd = (node & 32) != 0;
    return node >= 64 ? (odd ? part[3] : part[2]) : (odd ? part[1] : part[0]);
}

#else

SHARED Real fraction(Real x) { return x - ((x + 12582912.0f) - 12582912.0f); }
SHARED Real scale_by_power(Real value, Real power) {
    return from_bits(to_bits(value) + ((Bits)truncate(power) << 23));
}
SHARED Real gather(const float* row, Index node) {
    Real value;
    for (int lane = 0; lane < LANES; ++lane) value[lane] = row[node[lane]];
    return value;
}

#if defined(__AVX2__)

SHARED Real smaller(Real a, Real b) { return _mm256_min_ps(a, b); }
SHARED Real larger(Real a, Real b) { return _mm256_max_ps(a, b); }
SHARED Real root(Real x) { return _mm256_sqrt_ps(x); }
SHARED unsigned lanes_above(Real x, float limit) { return _mm256_movemask_ps((Real)(x > limit)); }
SHARED void multiply_wide(Bits a, unsigned b, Bits& high, Bits& low) {
    const __m256i factor = _mm256_set1_epi64x(b);
    const __m256i even = _mm256_mul_epu32((__m256i)a, factor);
    const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64((__m256i)a, 32), factor);
    high = (Bits)_mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xaa);
    low = (Bits)_mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xaa);
}

#else

SHARED Real smaller(Real a, Real b) { return a < b ? a : b; }
SHARED Real larger(Real a, Real b) { return a > b ? a : b; }
SHARED Real root(Real x) {
    for (int lane = 0; lane < LANES; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
}
SHARED unsigned lanes_above(Real x, float limit) {
    unsigned mask = 0;
    for (int lane = 0; lane < LANES; ++lane) mask |= unsigned(x[lane] > limit) << lane;
    return mask;
}
SHARED void multiply_wide(Bits a, unsigned b, Bits& high, Bits& low) {
    for (int lane = 0; lane < LANES; ++lane)
        high[lane] = (static_cast<unsigned long long>(a[lane]) * b) >> 32;
    low = a * b;
}

#endif
#endif

#if defined(__AVX2__) && !defined(__AVX512DQ__)
// Two neighbours come in one load, as a double. AVX2's own gather is slow on many processors.
SHARED void gather_pair(const float* row, Index node, Real& left, Real& right) {
    double both[LANES];
    for (int lane = 0; lane < LANES; ++lane)
        std::memcpy(both + lane, row + unsigned(node[lane]), sizeof(double));
    const Real a = (Real)_mm256_setr_pd(both[0], both[1], both[4], both[5]);
    const Real b = (Real)_mm256_setr_pd(both[2], both[3], both[6], both[7]);
    left = _mm256_shuffle_ps(a, b, 0x88);
    right = _mm256_shuffle_ps(a, b, 0xdd);
}
#else
SHARED void gather_pair(const float* row, Index node, Real& left, Real& right) {
    left = gather(row, node);
    right = gather(row, node + 1);
}
#endif

// 2^x within 2e-7. It is never 0 or infinite, whatever x.
SHARED Real power_of_two(Real x) {
    x = smaller(larger(x, splat(-120.0f)), splat(120.0f));
    const Real f = fraction(x);
    const Real high = 0.0555071329f + f * (0.00967554129f + f * 0.00132764668f);
    return scale_by_power(1.0f + f * (0.693146967f + f * (0.240221197f + f * high)), x - f);
}

// The same within 1e-4, for weights, where x ≤ 0. It may underflow to 0.
SHARED Real rough_power_of_two(Real x) {
#if defined(__AVX512DQ__)
    const Real f = _mm512_reduce_ps(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
    return _mm512_scalef_ps(0.9999252f + f * (0.6958335f + f * (0.2260672f + f * 0.0780245f)), x);
#else
    x = larger(x, splat(-60.0f));
    const Real f = fraction(x);
    return scale_by_power(0.999928074f + f * (0.693260994f + f * (0.242611119f + f * 0.0551716237f)), x - f);
#endif
}

SHARED Real logarithm(Real x) {
    const Bits shifted = to_bits(x) - 0x3f3504f3u;  // puts the mantissa between √½ and √2
    const Real f = from_bits((shifted & 0x007fffffu) + 0x3f3504f3u) - 1.0f, f2 = f * f;
    const Real low = (1.0f - 0.500003443f * f) + f2 * (0.333356077f - 0.249715593f * f);
    const Real high = (0.198842427f - 0.172124462f * f) + f2 * (0.163380931f - 0.103785835f * f);
    return 0.693147181f * to_real(to_index(shifted) >> 23) + f * (low + f2 * f2 * high);
}

// While one lives, its thread flushes denormals to zero, as a GPU does. On x86 they are very slow.
struct FlushDenormals {
#if defined(__AVX2__)
    const unsigned saved = _mm_getcsr();
    FlushDenormals() { _mm_setcsr(saved | _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON); }
    ~FlushDenormals() { _mm_setcsr(saved); }
#endif
};
