// One step of a basket: correlate the assets' normals, move each asset, and sum them into the index.

// Calibration needs the index's variances. Repricing needs the hedges and pricing each asset's move, which go
// to the scratch space.
enum Purpose { CALIBRATING, REPRICING, PRICING };

// `sign` is ±1 for the two particles of a pair. Only pricing has a `tape`.
template <Purpose PURPOSE>
SHARED IndexMove move_basket(const BasketStep& t, const Particle& p, const Particle& scratch, float sign,
                             Tape* tape = nullptr) {
    const int count = t.basket.assets;
    IndexMove move = {};
    move.local_corr = step_local_corr(t, p);
    move.start = get(p, SPOT);
    const Real up = larger(move.local_corr, splat(0.0f)), down = up - move.local_corr,
               rest = 1.0f - up - down;
    if (PURPOSE == PRICING && tape->is_on && t.basket.has_local_corr)
        record_local_corr(*tape, t, p, scratch, move.local_corr);
    for (int i = 0; i < count; ++i) {
        const Real variance = rest * t.assets[i].base_variance + down * t.assets[i].identity_variance;
        const Particle row = member(scratch, i + 1);
        set(row, VECTOR, root(larger(variance, splat(0.0f))) * get(row, FREE_NORMAL));
    }
    multiply(t.loadings, count, scratch);
    const Real common = root(up) * get(scratch, NORMAL + 3),
               typical = up + rest * t.basket.typical_correlation;

    Real level = splat(1e-15f), gain = splat(0.0f);
    Exposures exposures = {};
    for (int turn = 0; turn < count; ++turn) {
        const int i = t.assets[turn].in_turn;
        const Asset& asset = t.assets[i];
        const AssetStep& s = t.steps[i];
        const Particle own = from_field(p, asset.first_field), row = member(scratch, i + 1);
        Normals n = {};
        for (int k = 0; k < 4; ++k)
            n.z[k] = sign * (get(row, NORMAL + k) + asset.spot_axis[k] * (get(row, PRODUCT) + common));

        RateMove rate = move_rate(asset.model, s.step, own, n);
        Real shared_hidden = sign * get(scratch, NORMAL + 1);
        move.growth = rate.growth;
        if (asset.fx >= 0) {  // The short rate discounts it, but it grows at its own currency's.
            const Particle fx = member(scratch, asset.fx + 1);
            for (int k = 0; k < 4; ++k) n.z[k] -= asset.fx_loads[k] * get(fx, FX_VOL);
            shared_hidden -= get(fx, FX_HIDDEN_VOL);
            rate = {splat(0.0f), splat(0.0f)};
        }
        const Real first_factor = get(own, FACTORS);
        const VarianceMove v = move_variance(asset.model, s.step, t.factors + asset.first_factor, own, n);
        const OwnNoise mix = own_noise(asset, s, v, typical);
        const Real hidden = mix.load * shared_hidden + root(larger(1.0f - mix.load * mix.load, splat(0.0f))) *
                                                           sign * get(row, HIDDEN_NORMAL);
        const Real own_normal = mix.kept * n.z[3] + mix.lost * hidden;
        const SpotMove spot = move_spot(s.step.nodes, t.leverage + i * ROW, own, v, rate, own_normal);
        if (asset.is_fx) keep_fx_vols(row, mix, v, spot);
        const Real x = exponential(spot.end);
        level += s.weight * x;
        if (PURPOSE == CALIBRATING) {
            const Real leverage = interpolate(t.leverage + (count + i) * ROW, s.next_nodes, spot.end);
            set(row, VECTOR, add_end_exposure(exposures, asset, s, end_exposure(s, x, leverage, v.end)));
            move.drift += s.weight_drift * x;
        } else if (PURPOSE == REPRICING) {
            const Hedge held = hedge(asset.model, s.step.estimation_nodes, own, v, rate, spot, n);
            set_hedge(row, held);
            gain += s.weight * held.gain;
        } else {
            if (tape->is_on) {
                const AssetPlace place = {i, asset.first_field, gradient_row(t, i)};
                record_spot(*tape, place, asset.model, s.step, t.leverage + i * ROW, v, rate, spot);
                if (asset.fx >= 0 || t.basket.has_local_corr)
                    record_variance(*tape, place, asset.model, s.step, t.factors + asset.first_factor,
                                    push_on(*tape, t, i, scratch, mix, move.local_corr), first_factor, n, v,
                                    spot);
            }
            set(row, START_SPOT, spot.start);
            set(row, VARIATION, spot.variation);
            set(row, VARIANCE_RATIO, v.end);
            set(row, VOL_SLOPE, asset_move(asset.model, s.step, v, spot).vol_slope);
        }
    }
    move.end = logarithm(level);
    set(p, LAST_SPOT, move.start + t.index->memory * (get(p, LAST_SPOT) - move.start));
    set(p, SPOT, move.end);
    set(p, RATE, get(p, t.assets[0].first_field + RATE));
    set(p, LOG_DISCOUNT, get(p, t.assets[0].first_field + LOG_DISCOUNT));
    if (PURPOSE == CALIBRATING) {
        index_variances(t, exposures, scratch, level, move.variance);
    } else if (PURPOSE == REPRICING) {
        const Real node = position(t.index->step.estimation_nodes, move.start, ESTIMATION_NODES - 1);
        set_hedge(scratch, {node, gain, splat(0.0f)});
    }
    return move;
}
