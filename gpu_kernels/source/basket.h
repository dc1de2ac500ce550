// What ties a basket's assets together: their normals, and the index's variance. With the local correlation
// a, the spots' correlation is (1 − |a|) base + |a| (all ones if a > 0, else the identity).

// This step's part of each table. `leverage` holds a row of every asset, slice after slice.
struct BasketStep {
    Basket basket;
    const Asset* assets;
    const float* loadings;
    const float* base;  // the base correlation matrix, less the identity
    const IndexStep* index;
    const AssetStep* steps;
    const Factor* factors;
    const float* leverage;
    const float* local_corr;
};

// The same, for another step.
SHARED BasketStep at_step(BasketStep tables, int step) {
    tables.index += step;
    tables.steps += size_t(step) * tables.basket.assets;
    tables.factors += size_t(step) * tables.basket.factors;
    tables.leverage += size_t(tables.index->step.row) * tables.basket.assets * ROW;
    tables.local_corr += size_t(tables.index->step.row) * ROW;
    return tables;
}

// Rows of the scratch space. Member 0 is the index, and member i + 1 is asset i.
constexpr int NORMAL = 0, FREE_NORMAL = 4, HIDDEN_NORMAL = 5, VECTOR = 6, PRODUCT = 7, HEDGE_NODE = 8,
              HEDGE_GAIN = 9, START_SPOT = 10, VARIATION = 11, VARIANCE_RATIO = 12, VOL_SLOPE = 13,
              HEDGE_CONVEXITY = 14, FX_VOL = 15, FX_HIDDEN_VOL = 16;

SHARED Particle member(const Particle& scratch, int number) {
    return from_field(scratch, number * SCRATCH_ROWS);
}

SHARED Hedge member_hedge(const Particle& scratch, int number) {
    const Particle row = member(scratch, number);
    return {get(row, HEDGE_NODE), get(row, HEDGE_GAIN), get(row, HEDGE_CONVEXITY)};
}

SHARED void set_hedge(const Particle& row, const Hedge& held) {
    set(row, HEDGE_NODE, held.node);
    set(row, HEDGE_GAIN, held.gain);
    set(row, HEDGE_CONVEXITY, held.convexity);
}

// PRODUCT = matrix × VECTOR over the assets.
SHARED void multiply(const float* matrix, int size, const Particle& scratch) {
    for (int first = 0; first < size; first += MATRIX_BLOCK) {
        Real total[MATRIX_BLOCK] = {};
        for (int column = 0; column < size; ++column) {
            const Real value = get(member(scratch, column + 1), VECTOR);
            for (int i = 0; i < MATRIX_BLOCK; ++i) total[i] += matrix[(first + i) * size + column] * value;
        }
        for (int i = 0; i < MATRIX_BLOCK; ++i)
            if (first + i < size) set(member(scratch, first + i + 1), PRODUCT, total[i]);
    }
}

// Projects the rate's and the spot's drivers out of each asset's normals, and puts in the common rate driver.
// The removed spot component is an independent normal, FREE_NORMAL, which `move_basket` correlates.
// `p` is the pair's first particle.
SHARED void draw_basket(const BasketStep& t, const Seed& seed, Bits pair, const Particle& p,
                        const Particle& scratch) {
    const int count = t.basket.assets, step = t.steps[0].step.draw;
    const Normals common = draw_normals(seed, pair, step, 0, 4);
    for (int k = 0; k < 4; ++k) set(scratch, NORMAL + k, common.z[k]);
    for (int i = 0; i < count; ++i) {
        const Asset& asset = t.assets[i];
        const Normals n = draw_normals(seed, pair, step, 1 + i, asset.model.normals);
        Real along_rate = splat(0.0f), along_spot = splat(0.0f);
        for (int k = 0; k < 3; ++k) along_rate += asset.model.rho.rate[k] * n.z[k];
        for (int k = 0; k < 4; ++k) along_spot += asset.spot_axis[k] * n.z[k];
        for (int k = 0; k < 4; ++k) {
            const Real rate_part = k < 3 ? asset.model.rho.rate[k] * (common.z[0] - along_rate) : splat(0.0f);
            set(member(scratch, i + 1), NORMAL + k, n.z[k] + rate_part - asset.spot_axis[k] * along_spot);
        }
        set(member(scratch, i + 1), FREE_NORMAL, along_spot);
    }
    for (int first = 0; first < count; first += 4) {
        const Normals n = draw_normals(seed, pair, step, 1 + count + first / 4, 4);
        for (int k = 0; k < 4; ++k)
            if (first + k < count) set(member(scratch, first + k + 1), HIDDEN_NORMAL, n.z[k]);
    }

    // Sobol points go to the common normal, then to the last columns of the loadings, which carry the most.
    const Particle last = member(scratch, count), second = member(scratch, count - 1);
    const Particle third = member(scratch, count > 2 ? count - 2 : 0);
    const Real third_normal = count > 2 ? get(third, FREE_NORMAL) : common.z[1];
    const Normals plain = {{get(last, FREE_NORMAL), third_normal, get(second, FREE_NORMAL), common.z[3]}};
    const Normals n = steer(seed, t.index->step.bridge, {{}, 1.0f, {}}, BRIDGED, pair,
                            from_field(p, t.basket.fields - BRIDGED), plain);
    set(last, FREE_NORMAL, n.z[0]);
    set(third, FREE_NORMAL, n.z[1]);
    set(second, FREE_NORMAL, n.z[2]);
    set(scratch, NORMAL + 3, n.z[3]);
}

// The local correlation at the step's midpoint, by Adams-Bashforth extrapolation: a + lag (a − previous a).
// It is of second order and depends only on the past, so each asset's normals stay exactly Gaussian.
SHARED Real step_local_corr(const BasketStep& t, const Particle& p) {
    const Axis& nodes = t.index->step.nodes;
    const Real now = interpolate(t.local_corr, nodes, get(p, SPOT)),
               before = interpolate(t.local_corr, nodes, get(p, LAST_SPOT));
    return clamp(now + t.index->lag * (now - before), t.basket.lowest_local_corr, 1.0f);
}

struct IndexMove {
    Real local_corr, start, end, growth;
    Real drift;                 // Σ weight_drift × X
    Real variance[REFERENCES];  // at the end
};

// The index's variance is Σ bᵢ bⱼ ρᵢⱼ / I², with b = weight × X × λ√V. `seen` is E[b] given the Brownian
// increments, and `hidden` is the load of the remainder on the spot's driver.
struct Exposures {
    Real squares, seen, seen_squares, hidden, hidden_squares;
};

SHARED void add_exposure(Exposures& sums, Real b, Real seen, Real hidden) {
    sums.squares += b * b;
    sums.seen += seen;
    sums.seen_squares += seen * seen;
    sums.hidden += hidden;
    sums.hidden_squares += hidden * hidden;
}

// b at the step's end, under the next row's leverage. `variance` is V / E[V].
SHARED Real end_exposure(const AssetStep& s, Real x, Real leverage, Real variance) {
    return s.weight * x * (leverage * root(variance * s.step.next_level));
}

SHARED Real add_end_exposure(Exposures& sums, const Asset& asset, const AssetStep& s, Real b) {
    const Real seen = b * exponential(splat(-0.125f * s.hidden_variance));
    add_exposure(sums, b, seen, 0.5f * asset.variance_correlation * root(splat(s.hidden_variance)) * seen);
    return seen;
}

SHARED void index_variances(const BasketStep& t, const Exposures& sums, const Particle& scratch, Real level,
                            Real* out) {
    multiply(t.base, t.basket.assets, scratch);
    Real cross = splat(0.0f);
    for (int i = 1; i <= t.basket.assets; ++i)
        cross += get(member(scratch, i), VECTOR) * get(member(scratch, i), PRODUCT);
    const Real hidden = sums.hidden * sums.hidden - sums.hidden_squares, scale = 1.0f / (level * level);
    out[0] =
        scale * (sums.squares + cross + t.basket.typical_correlation * t.basket.typical_correlation * hidden);
    out[1] = scale * (sums.squares + sums.seen * sums.seen - sums.seen_squares + hidden);
    out[2] = scale * sums.squares;
}

// The spot's own normal is kept × its increment + lost × a hidden normal. The second part comes from V's
// variation within the step. It is independent of the increment, and has `load` on a normal that all share.
struct OwnNoise {
    Real seen;  // ∫√V dt over √(dt ∫V dt)
    Real kept, lost, load;
};

SHARED OwnNoise own_noise(const Asset& asset, const AssetStep& s, const VarianceMove& v, Real typical) {
    const Real expected = larger(v.expected_total_vol * v.expected_total_vol, splat(1e-30f));
    const Real even = 1.0f / root(1.0f + smaller(s.coherence_loss / expected, splat(0.25f)));
    const Real kept = s.coherence * even;
    return {s.damping * even, kept, root(larger(1.0f - kept * kept, splat(0.0f))),
            asset.variance_correlation * typical};
}

// Leaves in `row` the covariances of the asset's log move with its spot's driver and the shared hidden
// normal. By Girsanov's theorem they shift the normals of the assets in its currency, their variances' too.
// Taking the vol that the step realised, and not that at its start, makes the shift right for a skewed move
// as well.
SHARED void keep_fx_vols(const Particle& row, const OwnNoise& own, const VarianceMove& v,
                         const SpotMove& spot) {
    const Real total_vol = root(spot.variation);
    set(row, FX_VOL, own.seen * total_vol);
    set(row, FX_HIDDEN_VOL,
        own.load * own.lost * total_vol * v.own_total_vol / root(larger(v.integral, splat(1e-30f))));
}
