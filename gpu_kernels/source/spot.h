// One step of the rates and of x = log(S / forward): dx = (c − c_foreign − ½ λ² V) dt + λ(t, x) √V dW, where
// c is a short rate less its forward rate.

struct RateMove {
    Real growth;           // ∫c dt over the step
    Real expected_growth;  // of ∫(c − c_foreign) dt, given the past
};

SHARED Real expected_integral(const RateStep& s, Real factor) {
    return s.integral_slope * factor + s.integral_base;
}

// Moves the factor in `field` on the normal g, and returns ∫c dt.
SHARED Real move_factor(const RateStep& s, const Particle& p, int field, Real g) {
    const Real factor = get(p, field);
    set(p, field, factor + (s.load * g - s.reversion * factor));
    return expected_integral(s, factor) + s.integral_load * g;
}

SHARED int foreign_field(const Process& model) { return model.fields - 1; }

SHARED RateMove move_rate(const Process& model, const Step& step, const Particle& p, const Normals& n) {
    if (!model.rates) return {splat(0.0f), splat(0.0f)};
    const float* rho = model.rho.rate;
    Real expected = expected_integral(step.rate, get(p, RATE));
    if (model.rates > 1) expected -= expected_integral(step.foreign.rate, get(p, foreign_field(model)));
    const Real growth = move_factor(step.rate, p, RATE, rho[0] * n.z[0] + rho[1] * n.z[1] + rho[2] * n.z[2]);
    set(p, LOG_DISCOUNT, get(p, LOG_DISCOUNT) - growth);
    return {growth, expected};
}

SHARED Real discount(const Process& model, const Particle& p) {
    return model.rates ? exponential(get(p, LOG_DISCOUNT)) : splat(1.0f);
}

struct SpotMove {
    Real start, end;         // of x
    Real leverage;           // at the start
    Real conditional_stdev;  // of `end`, given the past and every normal but the spot's own
    Real variation;          // ∫λ² V dt
    Real half_slope;         // ½ λ ∂λ/∂x
    Real noise, midway;      // M, and level + half_slope M
    Real foreign_growth;     // ∫c_foreign dt
};

// λ, λ₊ and λ₋, as `move_spot` defines them.
struct Leverages {
    Real here, above, below;
};

SHARED Leverages look_ahead(const Axis& nodes, const float* row, Real x, Real here, const VarianceMove& v,
                            const RateMove& rate) {
    const Real stdev = here * v.expected_total_vol, centre = x + rate.expected_growth - 0.5f * stdev * stdev;
    return {here, interpolate(row, nodes, centre + stdev), interpolate(row, nodes, centre - stdev)};
}

// Weak order two, after Platen's explicit scheme (Kloeden and Platen, Numerical Solution of Stochastic
// Differential Equations), in the time change τ = ∫V dt. With M = ∫√V dW and s = √E[τ]:
//   λ± = λ(x + E[growth] − ½ λ² s² ± λ s),  level = (λ₊ + 2 λ + λ₋) / 4,  half_slope = (λ₊ − λ₋) / (4 s)
//   x' = x + growth + level M + half_slope (M² − τ) − ½ τ [(level + half_slope M)² + half_slope² τ]
// The last term is the Itô drift, −½ ∫λ² dτ. Differences replace λ's derivatives, so a steep λ is safe.
SHARED SpotMove move_spot(const Leverages& at, const Particle& p, const VarianceMove& v, const RateMove& rate,
                          Real own_normal) {
    const Real x = get(p, SPOT), here = at.here, above = at.above, below = at.below;
    const Real level = 0.5f * here + 0.25f * (above + below);
    const Real half_slope = 0.25f * (above - below) / larger(v.expected_total_vol, splat(1e-15f));

    const Real noise = v.driven + v.own_total_vol * own_normal;
    const Real midway = level + half_slope * noise;
    const Real martingale = midway * noise - half_slope * v.integral;
    const Real variation = v.integral * (midway * midway + half_slope * half_slope * v.integral);
    const Real end = x + rate.growth + martingale - 0.5f * variation;
    set(p, SPOT, end);
    const Real conditional_stdev = v.own_total_vol * (level + 2.0f * half_slope * v.driven);
    return {x, end, here, conditional_stdev, variation, half_slope, noise, midway, splat(0.0f)};
}

SHARED SpotMove move_spot(const Axis& nodes, const float* row, const Particle& p, const VarianceMove& v,
                          const RateMove& rate, Real own_normal) {
    const Real x = get(p, SPOT);
    return move_spot(look_ahead(nodes, row, x, interpolate(row, nodes, x), v, rate), p, v, rate, own_normal);
}

// It follows the spot's move, whose vol gives the rate its drift under the domestic measure. Both the rate
// and x are still linear in the spot's own normal.
SHARED void move_foreign_rate(const Process& model, const ForeignStep& s, const Particle& p, const Normals& n,
                              SpotMove& spot) {
    Real g = -s.drift_load * root(spot.variation);
    for (int k = 0; k < 5; ++k) g += s.loads[k] * n.z[k];
    spot.foreign_growth = move_factor(s.rate, p, foreign_field(model), g);
    spot.conditional_stdev -= s.rate.integral_load * s.loads[3];
    set(p, SPOT, spot.end -= spot.foreign_growth);
}

// What pricing needs of a step.
struct AssetMove {
    Real start, end, variation;
    Real vol_slope;     // ∂ log(λ √V) / ∂x, with V moving as its correlation with the spot makes it
    Real end_variance;  // V / E[V]
};

// `response` is ∫V dt × ∂ log √V / ∂M.
SHARED AssetMove asset_move(const Process& model, const Step& step, const VarianceMove& v,
                            const SpotMove& spot) {
    const Real response = model.family == HESTON_FAMILY
                              ? splat(model.rho.spot[0] * step.heston.xi * step.heston.end_weight)
                              : 2.0f * step.lognormal.skew * v.expected_total_vol;
    const Real slope = (response * spot.leverage + 2.0f * spot.half_slope * v.integral) /
                       larger(spot.variation, splat(1e-20f));
    return {spot.start, spot.end, spot.variation, slope, v.end};
}
