// One step of the short rate and the spot.

// ∫(r − f) dt over the step, and the part of it that the past already fixes.
struct RateMove {
    Real growth, expected_growth;
};

SHARED RateMove move_rate(const Dynamics& model, const RateStep& s, const Particle& p, const Normals& n) {
    if (!model.has_rates) return {splat(0.0f), splat(0.0f)};
    const float* rho = model.rho.rate;
    const Real g = rho[0] * n.z[0] + rho[1] * n.z[1] + rho[2] * n.z[2], rate = get(p, RATE);
    const Real expected = s.integral_slope * rate + s.integral_base, growth = expected + s.integral_load * g;
    set(p, RATE, s.decay * rate + s.load * g);
    set(p, LOG_DISCOUNT, get(p, LOG_DISCOUNT) - growth);
    return {growth, expected};
}

SHARED Real discount(const Dynamics& model, const Particle& p) {
    return model.has_rates ? exponential(get(p, LOG_DISCOUNT)) : splat(1.0f);
}

struct SpotMove {
    Real start, end;     // of x
    Real leverage;       // at the start
    Real own_deviation;  // of the end, given the past and every normal but the spot's own
};

// Platen's derivative-free step of weak order two, in the clock ∫V dt. It reads the leverage one standard
// deviation either side, so it stays bounded where the leverage is steep or the variance huge.
SHARED SpotMove move_spot(const Axis& nodes, const float* row, const Particle& p, const VarianceMove& v,
                          const RateMove& rate, Real own_normal) {
    const Real x = get(p, SPOT), here = interpolate(row, nodes, x);
    const Real reach = here * v.expected_deviation, centre = x + rate.expected_growth - 0.5f * reach * reach;
    const Real above = interpolate(row, nodes, centre + reach),
               below = interpolate(row, nodes, centre - reach);
    const Real level = 0.5f * here + 0.25f * (above + below);
    const Real half_slope = 0.25f * (above - below) / larger(v.expected_deviation, splat(1e-15f));

    const Real noise = v.driven + v.own_deviation * own_normal;
    const Real midway = level + half_slope * noise;
    const Real martingale = midway * noise - half_slope * v.integral;
    const Real variation = v.integral * (midway * midway + half_slope * half_slope * v.integral);
    const Real end = x + rate.growth + martingale - 0.5f * variation;
    set(p, SPOT, end);
    return {x, end, here, v.own_deviation * (level + 2.0f * half_slope * v.driven)};
}
