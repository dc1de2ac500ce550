// Functions built on the lane primitives. `Real` is a float under CUDA and a SIMD register on the CPU.

constexpr float LOG2_E = 1.44269504f;

// Field f of the particle is at fields[f * stride].
struct Particle {
    float* fields;
    size_t stride;
};
SHARED Real get(const Particle& p, int field) { return load(p.fields + field * p.stride); }
SHARED void set(const Particle& p, int field, Real value) { store(p.fields + field * p.stride, value); }
SHARED Particle from_field(const Particle& p, int field) { return {p.fields + field * p.stride, p.stride}; }

// The next registers of particles.
SHARED Particle beside(const Particle& p, int registers) {
    return {p.fields + registers * int(sizeof(Real) / sizeof(float)), p.stride};
}

SHARED Real exponential(Real x) { return power_of_two(LOG2_E * x); }

// Also turns NaN into `low`, so that an index made from the result is always safe.
SHARED Real clamp(Real x, float low, float high) { return smaller(larger(x, splat(low)), splat(high)); }

// From 0 at s = 0 to 1 at s = 1, with two continuous derivatives.
SHARED Real smooth_step(Real s) { return s * s * s * (10.0f + s * (6.0f * s - 15.0f)); }
SHARED Real smooth_step_slope(Real s) { return 30.0f * s * s * (1.0f - s) * (1.0f - s); }

// Φ(−z) exp(z² / 2) for z ≥ 0, within 4e-6 of itself.
SHARED Real scaled_tail(Real z) {
    const Real t = 1.0f / (1.0f + 0.3f * z);
    const Real high = 0.0166000586f + t * (0.165320636f - t * (0.0385774301f + t * 0.0115585475f));
    return t * (0.11993864f + t * (0.115764452f + t * (0.132510432f + t * high)));
}

SHARED Real normal_cdf(Real z) {
    const Real tail = scaled_tail(magnitude(z)) * exponential(-0.5f * z * z);
    return z < 0.0f ? tail : 1.0f - tail;
}

// The normal quantile of (1 + y) / 2, within 4e-5 while |y| ≤ 1 − 2^−23.
SHARED Real normal_quantile(Real y) {
    const Real t = root(1.0f - logarithm((1.0f - y) * (1.0f + y))) - 2.5f;
    const Real high = -0.00996477105f + t * (0.00361063054f + t * (0.000998062975f - t * 0.000522211245f));
    const Real middle = -0.0709234337f + t * (0.0439408753f + t * (-0.00434733978f + t * high));
    return y * (3.01620382f + t * (1.48572375f + t * (0.0446329373f + t * middle)));
}

// The node number of x, from 0 to `last`.
SHARED Real position(const Axis& axis, Real x, int last) {
    const Real z = (x - axis.centre) * axis.inverse_width;
    return clamp(z / (1.0f + magnitude(z)) * axis.scale + axis.offset, 0.0f, float(last));
}

// The x of a node number between the first and the last.
SHARED Real location(const Axis& axis, Real node) {
    const Real u = (node - axis.offset) / axis.scale;
    return axis.centre + u / ((1.0f - magnitude(u)) * axis.inverse_width);
}

// The distance between nodes at a node number.
SHARED Real spacing(const Axis& axis, Real node) {
    const Real rest = axis.scale - magnitude(node - axis.offset);
    return axis.scale / (rest * rest * axis.inverse_width);
}

SHARED Real interpolate(const float* row, const Axis& axis, Real x) {
    const Real node = position(axis, x, NODES - 1);
    const Index left = truncate(node);
    Real value, next;
    gather_pair(row, left, value, next);
    return value + (node - to_real(left)) * (next - value);
}
