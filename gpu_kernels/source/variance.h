// One step of the variance, reduced to what the spot needs from it.

// ∫√V dW over the step is `driven` plus `own_total_vol` times the spot's own normal.
struct VarianceMove {
    Real integral;            // ∫V dt
    Real expected_total_vol;  // √E[∫V dt], given the past
    Real driven;
    Real own_total_vol;
    Real end;  // V / E[V] at the step's end
};

// dV = κ (θ − V) dt + ξ √V dZ, by the quadratic-exponential scheme (Andersen, Efficient Simulation of the
// Heston Stochastic Volatility Model, 2006). It matches m = E[V'] and ψ = Var V' / m² exactly, with V' ≥ 0:
//   ψ ≤ 1.5:  V' = m (b + √ψ g)² / (b² + ψ),  b² = 2 − ψ + √(2 (2 − ψ)), which is ψ times Andersen's b²
//   ψ > 1.5:  V' = m h max(−log(h Φ(−g)), 0),  h = (ψ + 1) / 2
// Nothing is divided by ξ, so ξ = 0 needs no case of its own.
struct HestonDraw {
    Real mean, psi;
    Real ratio;  // V' / m
    Real shock;  // V' − m, over its standard deviation
};

SHARED HestonDraw draw_heston(const HestonStep& s, Real v, Real g) {
    const Real mean = s.decay * v + s.inflow;
    const Real psi = s.xi * s.xi * (s.spread_slope * v + s.spread_base) / larger(mean * mean, splat(1e-30f));

    const Real gap = 2.0f - smaller(psi, splat(1.5f));
    const Real b = root(gap + root(2.0f * gap)), spread = root(psi), shifted = b + spread * g;
    const Real inverse = 1.0f / (b * b + psi);
    Real ratio = shifted * shifted * inverse, shock = (g * (b + shifted) - spread) * inverse;
    if (lanes_above(psi, 1.5f)) {
        const Real half = 0.5f * (psi + 1.0f);
        const Real tail = half * larger(-logarithm(half * normal_cdf(-g)), splat(0.0f));
        ratio = psi > 1.5f ? tail : ratio;
        shock = psi > 1.5f ? (tail - 1.0f) / spread : shock;
    }
    return {mean, psi, ratio, shock};
}

SHARED VarianceMove heston_move(const Process& model, const HestonStep& s, const Particle& p,
                                const Normals& n) {
    const Real v = get(p, FACTORS);
    const HestonDraw d = draw_heston(s, v, n.z[0]);
    const Real end = d.mean * d.ratio;
    set(p, FACTORS, end);

    const float* rho = model.rho.spot;
    VarianceMove move;
    move.integral = s.end_weight * (v + end) + s.integral_base;
    move.expected_total_vol = root(s.end_weight * (v + d.mean) + s.integral_base);
    const Real total_vol = root(move.integral);
    move.driven = rho[0] * move.expected_total_vol * d.shock + rho[2] * total_vol * n.z[2];
    move.own_total_vol = model.rho.own * total_vol;
    move.end = end * s.inverse_mean;
    return move;
}

// The Bergomi family: log V is linear in Gaussian factors, as LognormalStep sets out. V' and ∫V dt are their
// expectations given the Brownian increments so far. The variation of V within a step is added to the spot's
// own noise, so that E[V] and Var ∫√V dW are exact on any grid.
SHARED VarianceMove lognormal_move(const Process& model, const LognormalStep& s, const Factor* factors,
                                   const Particle& p, const Normals& n) {
    Real past_mean = splat(s.mean_level), past_end = splat(s.end_level);
    for (int k = 0; k < model.factors; ++k) {
        const Factor& f = factors[k];
        const Real value = get(p, FACTORS + k);
        past_mean += f.mean_weight * value;
        past_end += f.end_weight * value;
        set(p, FACTORS + k, f.decay * value + f.load[0] * n.z[0] + f.load[1] * n.z[1]);
    }
    const float* rho = model.rho.spot;
    const float convexity = 0.5f * (s.mean_load[0] * s.mean_load[0] + s.mean_load[1] * s.mean_load[1]);
    const Real total_vol =
        exponential(0.5f * (past_mean + s.mean_load[0] * n.z[0] + s.mean_load[1] * n.z[1]));
    VarianceMove move;
    move.integral = total_vol * total_vol;
    move.expected_total_vol = exponential(0.5f * (past_mean + convexity));
    move.driven = s.damping * total_vol * (rho[0] * n.z[0] + rho[1] * n.z[1] + rho[2] * n.z[2] - s.skew);
    move.own_total_vol = s.own_share * total_vol;
    move.end = exponential(past_end + s.end_load[0] * n.z[0] + s.end_load[1] * n.z[1]);
    return move;
}

SHARED VarianceMove move_variance(const Process& model, const Step& step, const Factor* factors,
                                  const Particle& p, const Normals& n) {
    if (model.family == HESTON_FAMILY) return heston_move(model, step.heston, p, n);
    return lognormal_move(model, step.lognormal, factors, p, n);
}
