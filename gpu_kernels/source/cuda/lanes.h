// The primitives that the shared source needs, on one particle. NVRTC has no standard headers.
// Denormals are flushed, and division and square root are within 2 ulp: see OPTIONS in cuda/program.py.

#define SHARED __device__ __forceinline__
#define SELDOM SHARED

typedef float Real;
typedef int Index;
typedef unsigned Bits;

SHARED Real splat(float value) { return value; }
SHARED Bits splat_bits(unsigned value) { return value; }
SHARED Bits to_bits(Real x) { return __float_as_uint(x); }
SHARED Real from_bits(Bits x) { return __uint_as_float(x); }
SHARED Index truncate(Real x) { return Index(x); }
SHARED Real to_real(Index x) { return Real(x); }
SHARED Index to_index(Bits x) { return Index(x); }
// Rounded exactly, unlike `/` here: a script may compare a ratio with a whole number.
SHARED Real quotient(Real a, Real b) { return __fdiv_rn(a, b); }
SHARED Real magnitude(Real x) { return fabsf(x); }

SHARED Real load(const float* from) { return *from; }
SHARED void prefetch(const float*) {}
SHARED void store(float* to, Real value) { *to = value; }
SHARED Real gather(const float* row, Index node) { return row[node]; }
SHARED void gather_pair(const float* row, Index node, Real& left, Real& right) {
    left = row[node];
    right = row[node + 1];
}

// A thread is its own only lane, so neither of these involves the warp and both are safe in a branch.
SHARED Index lane_numbers() { return 0; }
SHARED unsigned lanes_above(Real x, float limit) { return x > limit; }

// These drop a NaN, which `clamp` relies on to keep indices in range.
SHARED Real smaller(Real a, Real b) { return fminf(a, b); }
SHARED Real larger(Real a, Real b) { return fmaxf(a, b); }
SHARED Real root(Real x) { return sqrtf(x); }

SHARED void multiply_wide(Bits a, unsigned b, Bits& high, Bits& low) {
    high = __umulhi(a, b);
    low = a * b;
}

// Never 0 or infinite, as on the CPU. Weights may underflow to 0.
SHARED Real power_of_two(Real x) { return exp2f(smaller(larger(x, -120.0f), 120.0f)); }
SHARED Real rough_power_of_two(Real x) { return exp2f(x); }

// Not __logf: its error is absolute, so just below 1 it can have the wrong sign, and the Box-Muller
// transform takes a square root of it. The floor keeps the result finite for a flushed denormal.
SHARED Real logarithm(Real x) { return logf(larger(x, 1.17549435e-38f)); }
