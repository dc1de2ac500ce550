// The derivatives of what ties a basket's assets together, for the tape.

// Rows of an asset's scratch space that pricing has free: its driver's derivative by the local correlation,
// and later its b.
constexpr int DRIVER_SLOPE = HEDGE_CONVEXITY, END_EXPOSURE = HEDGE_CONVEXITY;

// Of an asset's leverage or, after the assets, of the local correlation.
SHARED int gradient_row(const BasketStep& t, int underlying, int rows_on = 0) {
    return (t.index->step.row + rows_on) * (t.basket.assets + t.basket.has_local_corr) + underlying;
}

// Follows `step_local_corr`. The step's own drivers z have √a in them, whose derivative is infinite at 0. So
// they are moved by ½ Σ′ Σ⁻¹ z instead, which changes their covariance Σ, and so their law, in the same way.
SELDOM void record_local_corr(Tape& tape, const BasketStep& t, const Particle& p, const Particle& scratch,
                              Real a) {
    const int count = t.basket.assets;
    const Real is_free = (1.0f - a) * (a - t.basket.lowest_local_corr) > 0.0f ? splat(1.0f) : splat(0.0f);
    Real slopes[2];
    for (int k = 0; k < 2; ++k) {
        const Reading at = read_table(t.local_corr, t.index->step.nodes, get(p, k ? LAST_SPOT : SPOT));
        read_input(tape, gradient_row(t, count), at.node, common_row(tape, k));
        slopes[k] = at.slope;
    }
    for (int k = 0; k < 2; ++k) {
        const Real share = is_free * (k ? -t.index->lag : 1.0f + t.index->lag);
        term(tape, common_row(tape, k), share);
        term(tape, k ? LAST_SPOT : SPOT, share * slopes[k]);
    }
    result(tape, common_row(tape, LOCAL_CORR_ROW));

    const Real up = larger(a, splat(0.0f)), down = up - a, rest = 1.0f - up - down;
    const Real common = root(up) * get(scratch, NORMAL + 3);
    Real least = common;
    for (int i = 0; i < count; ++i) {
        const Asset& asset = t.assets[i];
        const Particle row = member(scratch, i + 1);
        const Real variance =
            larger(rest * asset.base_variance + down * asset.identity_variance, splat(0.0f));
        const Real own = root(variance) * get(row, FREE_NORMAL);
        const Real rise =
            a > 0.0f ? splat(-asset.base_variance) : splat(asset.base_variance - asset.identity_variance);
        set(row, VECTOR, 0.5f * rise * own / larger(variance, LEAST_SHARE * magnitude(rise) + 1e-20f));
        least += asset.least_mix * own;
    }
    multiply(t.loadings, count, scratch);
    const Real shared =
        0.5f * (least / (rest * t.basket.least_variance + up) - common) / larger(rest, splat(LEAST_SHARE));
    for (int i = 1; i <= count; ++i)
        set(member(scratch, i), DRIVER_SLOPE,
            get(member(scratch, i), PRODUCT) + (a > 0.0f ? shared : splat(0.0f)));
}

// By its `fx`'s variance over the step, or else by the local correlation a.
SHARED Push push_on(const Tape& tape, const BasketStep& t, int number, const Particle& scratch,
                    const OwnNoise& mix, Real a) {
    const Asset& asset = t.assets[number];
    if (asset.fx >= 0) {
        const Particle fx = member(scratch, asset.fx + 1);
        const Real share = -0.5f / larger(get(fx, VARIATION), splat(1e-20f)), shift = share * get(fx, FX_VOL);
        return {spare_row(tape, asset.fx, VARIANCE_ROW), asset.fx_loads, shift,
                mix.kept * asset.fx_loads[3] * shift + mix.lost * mix.load * share * get(fx, FX_HIDDEN_VOL)};
    }
    const Particle row = member(scratch, number + 1);
    const float typical = t.basket.typical_correlation;
    const Real rise = asset.variance_correlation * (a > 0.0f ? splat(1.0f - typical) : splat(typical));
    const Real hidden =
        get(scratch, NORMAL + 1) -
        mix.load * get(row, HIDDEN_NORMAL) / root(larger(1.0f - mix.load * mix.load, splat(LEAST_SHARE)));
    const Real shift = get(row, DRIVER_SLOPE);
    return {common_row(tape, LOCAL_CORR_ROW), asset.spot_axis, shift,
            mix.kept * asset.spot_axis[3] * shift + mix.lost * rise * hidden};
}

// After the step. An asset's weight in the index's X is its share of their exposures.
SELDOM void record_index_spot(Tape& tape, const BasketStep& t, const Particle& p) {
    fixed_term(tape, SPOT, 1.0f - t.index->memory);
    fixed_term(tape, LAST_SPOT, t.index->memory);
    result(tape, LAST_SPOT);
    for (int i = 0; i < t.basket.assets; ++i) {
        const int x = t.assets[i].first_field + SPOT;
        const Real share = t.steps[i].weight * exponential(get(p, x) - get(p, SPOT));
        term(tape, x, share);
        term(tape, spare_row(tape, i, EXPOSURE_ROW), share);
    }
    result(tape, common_row(tape, INDEX_ROW));
    for (int i = 0; i < t.basket.assets; ++i)
        fixed_term(tape, spare_row(tape, i, EXPOSURE_ROW), -t.steps[i].weight);
    copy_row(tape, common_row(tape, INDEX_ROW), SPOT);
}

// Sets the index's REFERENCE_VARIANCEs as a calibration does, for a sweep through its particles.
SELDOM void record_references(Tape& tape, const BasketStep& t, const Particle& p, const Particle& scratch) {
    const int count = t.basket.assets;
    Exposures sums = {};
    for (int i = 0; i < count; ++i) {
        const AssetStep& s = t.steps[i];
        const Particle row = member(scratch, i + 1);
        const int x = t.assets[i].first_field + SPOT, vol = spare_row(tape, i, END_VOL_ROW);
        const Reading at = read_table(t.leverage + (count + i) * ROW, s.next_nodes, get(p, x));
        const Real b =
            end_exposure(s, exponential(get(p, x) - get(p, SPOT)), at.value, get(row, VARIANCE_RATIO));
        set(row, END_EXPOSURE, b);
        set(row, VECTOR, add_end_exposure(sums, t.assets[i], s, b));
        read_input(tape, gradient_row(t, i, 1), at.node, common_row(tape, 0));
        term(tape, common_row(tape, 0), 1.0f / at.value);
        term(tape, x, 1.0f + at.slope / at.value);
        fixed_term(tape, spare_row(tape, i, EXPOSURE_ROW));
        fixed_term(tape, common_row(tape, INDEX_ROW), -1.0f);
        copy_row(tape, vol, vol);  // It is now log b.
    }
    Real variances[REFERENCES];
    index_variances(t, sums, scratch, splat(1.0f), variances);
    const float typical = t.basket.typical_correlation;
    for (int k = 0; k < REFERENCES; ++k) {
        for (int i = 0; i < count; ++i) {
            const Particle row = member(scratch, i + 1);
            Exposures own = {};
            add_end_exposure(own, t.assets[i], t.steps[i], get(row, END_EXPOSURE));
            const Real hidden = own.hidden * (sums.hidden - own.hidden);
            const Real cross = k == 0 ? own.seen * get(row, PRODUCT) + typical * typical * hidden
                                      : own.seen * (sums.seen - own.seen) + hidden;
            term(tape, spare_row(tape, i, END_VOL_ROW), 2.0f * (k < 2 ? own.squares + cross : own.squares));
        }
        result(tape, REFERENCE_VARIANCE + k);
        set(p, REFERENCE_VARIANCE + k, variances[k]);
    }
}
