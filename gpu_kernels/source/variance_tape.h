// The derivatives of variance.h's step, for the tape. V does not depend on the asset's own leverage, so they
// are needed only where something else shifts its normals: a local correlation, or an exchange rate's vol.

// For a rise of 1 in `row`, the normals move by `shift` × `axis`, and the spot's own normal by `own`.
struct Push {
    int row;
    const float* axis;
    Real shift, own;
};

// `v` and `g` are as in `draw_heston`. Returns the part of ∫√V dW that V's own shock drives, which it
// leaves in the NOISE_ROW.
SHARED Real record_heston(Tape& tape, const AssetPlace& place, const Process& model, const HestonStep& s,
                          const VarianceMove& move, Real v, Real g, float along) {
    const HestonDraw d = draw_heston(s, v, g);
    const Real gap = 2.0f - smaller(d.psi, splat(1.5f)), wide = root(2.0f * gap), b = root(gap + wide);
    const Real spread = root(d.psi), half = 0.5f * (d.psi + 1.0f), zero = splat(0.0f);
    // Of the shock: by g, and by the log of the spread.
    Real by_g = 2.0f * (b + spread * g) / (2.0f + wide);
    Real by_spread =
        (spread * (g * g - 1.0f) + 2.0f * d.psi * (d.shock - g * (1.0f + wide) / b) / wide) / (2.0f + wide);
    if (lanes_above(d.psi, 1.5f)) {
        const Real hazard = 0.39894228f * exponential(-0.5f * g * g) / normal_cdf(-g);
        by_g = d.psi > 1.5f ? (d.ratio > 0.0f ? half * hazard / spread : zero) : by_g;
        by_spread =
            d.psi > 1.5f ? (d.ratio > 0.0f ? spread * (d.ratio / half - 1.0f) : zero) - d.shock : by_spread;
    }
    const Real widens = 0.5f * s.spread_slope / larger(s.spread_slope * v + s.spread_base, splat(1e-20f)) -
                        s.decay / larger(d.mean, splat(1e-15f));
    const Real end_by_v =
        d.ratio > 0.0f ? s.decay * d.ratio + d.mean * spread * widens * (d.shock + by_spread) : zero;
    const Real end_by_shift = d.mean * spread * by_g * along;
    const Real share = s.end_weight / larger(move.integral, splat(1e-20f));
    const Real vol = larger(move.expected_total_vol, splat(1e-15f)), load = model.rho.spot[0] * vol;

    const int field = place.first_field + FACTORS, shift = common_row(tape, SHIFT_ROW);
    term(tape, field, share * (1.0f + end_by_v));
    term(tape, shift, share * end_by_shift);
    result(tape, common_row(tape, LOG_INTEGRAL_ROW));
    term(tape, field,
         load * (widens * by_spread + d.shock * 0.5f * s.end_weight * (1.0f + s.decay) / (vol * vol)));
    term(tape, shift, load * by_g * along);
    result(tape, common_row(tape, NOISE_ROW));
    term(tape, field, end_by_v);
    term(tape, shift, end_by_shift);
    result(tape, field);
    term(tape, field, 0.5f / larger(d.mean * d.ratio, 1e-3f * d.mean + 1e-20f));
    result(tape, spare_row(tape, place.number, END_VOL_ROW));
    return load * d.shock;
}

SHARED void record_lognormal(Tape& tape, const AssetPlace& place, const Process& model,
                             const LognormalStep& s, const Factor* factors, const float* axis) {
    const int first = place.first_field + FACTORS, shift = common_row(tape, SHIFT_ROW);
    for (int k = 0; k < model.factors; ++k) fixed_term(tape, first + k, factors[k].mean_weight);
    fixed_term(tape, shift, s.mean_load[0] * axis[0] + s.mean_load[1] * axis[1]);
    result(tape, common_row(tape, LOG_INTEGRAL_ROW));
    for (int k = 0; k < model.factors; ++k) fixed_term(tape, first + k, 0.5f * factors[k].end_weight);
    fixed_term(tape, shift, 0.5f * (s.end_load[0] * axis[0] + s.end_load[1] * axis[1]));
    result(tape, spare_row(tape, place.number, END_VOL_ROW));
    for (int k = 0; k < model.factors; ++k) {
        fixed_term(tape, first + k, factors[k].decay);
        fixed_term(tape, shift, factors[k].load[0] * axis[0] + factors[k].load[1] * axis[1]);
        result(tape, first + k);
    }
}

// Follows `record_spot`, and adds what the spot's move owes to the variance's. `start` is the first factor
// before the step. The width of `look_ahead` is held fixed, which errs by the order of the time step.
SELDOM void record_variance(Tape& to, const AssetPlace& place, const Process& model, const Step& step,
                            const Factor* factors, const Push& push, Real start, const Normals& n,
                            const VarianceMove& v, const SpotMove& spot) {
    Tape tape = to;
    const int integral = common_row(tape, LOG_INTEGRAL_ROW), noise = common_row(tape, NOISE_ROW);
    const float *rho = model.rho.spot, *axis = push.axis;
    term(tape, push.row, push.shift);
    result(tape, common_row(tape, SHIFT_ROW));
    Real scaled = spot.noise;  // the part that goes with √∫V dt
    float along = rho[2] * axis[2];
    if (model.family == HESTON_FAMILY) {
        scaled -= record_heston(tape, place, model, step.heston, v, start, n.z[0], axis[0]);
        fixed_term(tape, noise);
    } else {
        record_lognormal(tape, place, model, step.lognormal, factors, axis);
        along = step.lognormal.damping * (along + rho[0] * axis[0] + rho[1] * axis[1]);
    }
    term(tape, integral, 0.5f * scaled);
    term(tape, push.row, along * root(v.integral) * push.shift + v.own_total_vol * push.own);
    result(tape, noise);

    const int x = place.first_field + SPOT, variation = spare_row(tape, place.number, VARIANCE_ROW);
    const Real bend = spot.half_slope * v.integral, by_integral = spot.variation + bend * bend;
    term(tape, noise, 2.0f * bend * spot.midway);
    term(tape, integral, by_integral);
    copy_row(tape, variation, variation);
    term(tape, noise, spot.midway * (1.0f - bend) + spot.half_slope * spot.noise);
    term(tape, integral, -bend - 0.5f * by_integral);
    copy_row(tape, x, x);
    to = tape;
}
