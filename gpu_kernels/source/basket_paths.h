// A basket's paths for pricing: its index and extremes, which are tracked as paths.h tracks an asset.

// Rows of an asset's scratch space that hold its `LevelMove`, beside VARIATION and VOL_SLOPE.
constexpr int LEVEL_START = HEDGE_NODE, LEVEL_END = HEDGE_GAIN;

// 1 if this member is the first at the `lead`, which is then out of the others' reach.
SHARED Real takes_lead(Real level, Real& lead) {
    const Real leads = level == lead ? splat(1.0f) : splat(0.0f);
    lead = level == lead ? splat(1e30f) : lead;
    return leads;
}

SELDOM void record_extreme(Tape& tape, const PathTables& k, int underlying, const Particle& rows,
                           const Particle& scratch, Real start, Real end, Real after) {
    const Tracked& own = table<Tracked>(k, k.tracked)[underlying];
    const int level = track_row(k, underlying, LOG_LEVEL);
    copy_row(tape, level, spare_row(tape, underlying, START_ROW));
    for (int which = 0; which < 4; ++which) {  // Its level after any dividend and before, variance and slope.
        Real lead = which ? end : after;
        for (int i = own.first_member; i < own.end_member; ++i) {
            const Member& m = table<Member>(k, k.members)[i];
            const Particle row = member(scratch, m.asset + 1);
            const Real to = which ? get(row, LEVEL_END) : get(tracks_of(k, rows, m.asset), LOG_LEVEL);
            Real leads = takes_lead(own.sign * (to + m.log_scale), lead);
            if (which == VARIANCE_ROW)
                leads = 0.5f * (leads + takes_lead(own.sign * (get(row, LEVEL_START) + m.log_scale), start));
            term(tape, which ? spare_row(tape, m.asset, which) : track_row(k, m.asset, LOG_LEVEL), leads);
        }
        result(tape, which ? spare_row(tape, underlying, which) : level);
    }
    add_to_realised(tape, k, underlying);
}

// An extreme's bridge takes the mean variance of the members that lead at either end of the step.
SHARED void track_extreme(const PathTables& k, int step, int underlying, const Particle& rows,
                          const Particle& scratch, Tape& tape) {
    const Tracked& own = table<Tracked>(k, k.tracked)[underlying];
    const float sign = own.sign;
    Real start = splat(-1e30f), end = start, after = start, start_variance = {}, end_variance = {},
         slope = {};
    for (int i = own.first_member; i < own.end_member; ++i) {
        const Member& m = table<Member>(k, k.members)[i];
        const Particle row = member(scratch, m.asset + 1);
        const Real from = sign * (get(row, LEVEL_START) + m.log_scale);
        const Real to = sign * (get(row, LEVEL_END) + m.log_scale);
        start_variance = from > start ? get(row, VARIATION) : start_variance;
        end_variance = to > end ? get(row, VARIATION) : end_variance;
        slope = to > end ? get(row, VOL_SLOPE) : slope;
        start = larger(start, from);
        end = larger(end, to);
        after = larger(after, sign * (get(tracks_of(k, rows, m.asset), LOG_LEVEL) + m.log_scale));
    }
    const Real variance = 0.5f * (start_variance + end_variance);
    if (tape.is_on) record_extreme(tape, k, underlying, rows, scratch, start, end, after);
    track(k, step, underlying, rows, {sign * end, sign * after, variance, slope, variance}, tape);
}

// The index's levels at the start, at the end and after any dividend, its variance and its return.
struct IndexLevels {
    Real before, end, after, variance, r;
    Real seen, by_local_corr;  // as in `Exposures`, and of the variance
};

// Without the variance's small hidden part.
SELDOM void record_index(Tape& tape, const BasketStep& t, const PathTables& k, int step, const Particle& rows,
                         const Particle& scratch, const IndexMove& index, const IndexLevels& at) {
    const int level = track_row(k, k.assets, LOG_LEVEL), realised = track_row(k, k.assets, REALISED_VARIANCE);
    const Real by_return = 2.0f * at.r / (larger(1.0f + at.r, splat(1e-3f)) * at.before);
    const Real up = larger(index.local_corr, splat(0.0f)), rest = 1.0f - magnitude(index.local_corr);
    copy_row(tape, level, spare_row(tape, k.assets, START_ROW));
    for (int which = 0; which < 5; ++which) {  // As for an extreme, and then its realised variance.
        for (int i = 0; i < k.assets; ++i) {
            const Particle row = member(scratch, i + 1);
            const Scale& s = scale_of(k, step, i);
            const Real value = s.weight * exponential(get(row, LEVEL_START));
            if (which == 0) {
                const Real after = exponential(get(tracks_of(k, rows, i), LOG_LEVEL));
                term(tape, track_row(k, i, LOG_LEVEL), s.weight * after / at.after);
            } else if (which == END_ROW) {
                term(tape, spare_row(tape, i, END_ROW), s.weight * exponential(get(row, LEVEL_END)) / at.end);
            } else if (which == VARIANCE_ROW) {
                const Real variance = larger(get(row, VARIATION), splat(1e-20f)), b = value * root(variance);
                const Real others = rest * get(row, PRODUCT) + up * (at.seen - get(row, VECTOR));
                const Real part = b * (b + t.steps[i].damping * others) / (at.before * at.before);
                term(tape, spare_row(tape, i, START_ROW), 2.0f * (part - at.variance * value / at.before));
                term(tape, spare_row(tape, i, VARIANCE_ROW), part / variance);
            } else if (which == SLOPE_ROW) {
                term(tape, spare_row(tape, i, SLOPE_ROW), value / at.before);
            } else {
                const int spot = t.assets[i].first_field + SPOT;
                const Real grown = (value - s.weight * s.floor[0]) *
                                   exponential(get(rows, spot) - get(row, START_SPOT) - index.growth);
                term(tape, spot, by_return * grown);
                term(tape, spare_row(tape, i, EXPOSURE_ROW), by_return * grown);
                term(tape, spare_row(tape, i, START_ROW), -by_return * (1.0f + at.r) * value);
            }
        }
        if (which == VARIANCE_ROW && t.basket.has_local_corr)
            term(tape, common_row(tape, LOCAL_CORR_ROW), at.by_local_corr);
        if (which == 4) copy_row(tape, realised, realised);
        else result(tape, which ? spare_row(tape, k.assets, which) : level);
    }
}

// The index's bridge takes the variance of `index_variances`, with each asset's total vol over the step for
// its vol, and the mean of their slopes. That is only close, so its realised variance adds up 2 (R − 1 − log
// R) for the step's return R net of the carry, whose mean is the log contract's.
SHARED void track_index(const BasketStep& t, const PathTables& k, int step, const Particle& rows,
                        const Particle& scratch, const IndexMove& index, Tape& tape) {
    Exposures sums = {};
    Real before = splat(1e-15f), end = before, after = before, gain = {}, slope = {};
    for (int i = 0; i < k.assets; ++i) {
        const Asset& asset = t.assets[i];
        const Particle row = member(scratch, i + 1);
        const Scale& s = scale_of(k, step, i);
        const Real value = s.weight * exponential(get(row, LEVEL_START)),
                   b = value * root(get(row, VARIATION));
        const float damping = t.steps[i].damping;
        add_exposure(sums, b, damping * b,
                     asset.variance_correlation * root(splat(1.0f - damping * damping)) * b);
        set(row, VECTOR, damping * b);
        before += value;
        end += s.weight * exponential(get(row, LEVEL_END));
        after += s.weight * exponential(get(tracks_of(k, rows, i), LOG_LEVEL));
        const Real moved = get(rows, asset.first_field + SPOT) - get(row, START_SPOT);
        gain += (value - s.weight * s.floor[0]) * (exponential(moved - index.growth) - 1.0f);
        slope += value * get(row, VOL_SLOPE);
    }
    Real variances[REFERENCES];
    index_variances(t, sums, scratch, before, variances);
    const Real room = index.local_corr > 0.0f ? variances[1] - variances[0] : variances[0] - variances[2];
    const Real variance = variances[0] + index.local_corr * room;
    // r² (1 + r)^(−2/3) is 2 (r − log(1 + r)) to a relative r² / 18, and loses no digits.
    const Real r = gain / before,
               realised = r * r * exponential((-2.0f / 3.0f) * logarithm(larger(1.0f + r, splat(1e-3f))));
    if (tape.is_on)
        record_index(tape, t, k, step, rows, scratch, index,
                     {before, end, after, variance, r, sums.seen, room});
    track(k, step, k.assets, rows, {logarithm(end), logarithm(after), variance, slope / before, realised},
          tape);
}

SHARED void advance_basket_path(const BasketStep& t, const PathTables& k, int step, const Particle& rows,
                                const Particle& scratch, Tape& tape) {
    const IndexMove index = move_basket<PRICING>(t, rows, scratch, 1.0f, &tape);
    if (tape.is_on && t.basket.has_local_corr) {
        record_index_spot(tape, t, rows);
        if (t.steps->step.next_level > 0.0f && !t.steps->step.diffuses_only)
            record_references(tape, t, rows, scratch);
    }
    for (int i = 0; i < k.assets; ++i) {
        const Particle row = member(scratch, i + 1);
        const AssetMove x = {get(row, START_SPOT), get(rows, t.assets[i].first_field + SPOT),
                             get(row, VARIATION), get(row, VOL_SLOPE), get(row, VARIANCE_RATIO)};
        set(row, LEVEL_START, get(tracks_of(k, rows, i), LOG_LEVEL));
        const LevelMove move = level_move(k, step, i, rows, x);
        if (tape.is_on) record_level(tape, k, step, i, t.assets[i].first_field + SPOT, x, move);
        track(k, step, i, rows, move, tape);
        set(row, LEVEL_END, move.end);
        set(row, VARIATION, move.variance);
        set(row, VOL_SLOPE, move.slope);
    }
    if (k.tracks_index) track_index(t, k, step, rows, scratch, index, tape);
    for (int extreme = k.assets + 1; extreme < k.underlyings; ++extreme)
        track_extreme(k, step, extreme, rows, scratch, tape);
}
