// Paths for pricing: what is tracked along the way.

// This step's part of the tracking tables.
struct Tracking {
    const TrackedStep* step;
    const Scale* scales;     // one for each asset
    const Level* levels;     // underlying after underlying, and the longest watched first
    const int* first_level;  // of each underlying, and then their number
    int assets;
};

SHARED Tracking tracking_at(Tracking tracking, int step) {
    tracking.step += step;
    tracking.scales += size_t(step) * tracking.assets;
    return tracking;
}

// One step of an underlying's log level.
struct LevelMove {
    Real end;       // before any dividend
    Real after;     // the dividend
    Real variance;  // over the step
    Real slope;     // of the log of the vol, against the log level
};

// A Brownian bridge from a to b, of variance v, misses a level h that is beyond both with probability
// 1 − exp(−2 (a − h)(b − h) / v). What counts is the vol between the path and the level, so 1 / v is scaled
// by 1 − slope (h − (a + b) / 2). A path that starts beyond the level has no survival left to lose.
SHARED void watch(const Tracking& k, int underlying, const Particle& survivals, Real a, Real b, Real v,
                  Real slope) {
    const Real rate = (-2.0f * LOG2_E) / larger(v, splat(1e-20f)), tilt = rate * slope;
    const Real intercept = rate + 0.5f * (a + b) * tilt, slowest = LEAST_BRIDGE_SCALE * rate;
    const int step = k.step->number;
    for (int i = k.first_level[underlying], end = k.first_level[underlying + 1]; i < end; ++i) {
        if (k.levels[i].steps <= step) break;
        const float h = k.levels[i].log_level;
        const Real power = (a - h) * (b - h) * smaller(intercept - tilt * h, slowest),
                   alive = get(survivals, i);
        set(survivals, i, power < 0.0f ? alive - alive * rough_power_of_two(power) : splat(0.0f));
    }
}

SHARED void track(const Tracking& k, int underlying, const Particle& tracks, const LevelMove& move,
                  Real realised) {
    const int underlyings = k.assets > 1 ? k.assets + BASKET_UNDERLYINGS : 1;
    const Particle own = from_field(tracks, FIRST_TRACK + underlying * TRACKS);
    const Particle survivals = from_field(tracks, FIRST_TRACK + underlyings * TRACKS);
    watch(k, underlying, survivals, get(own, LOG_LEVEL), move.end, move.variance, move.slope);
    if (k.step->ends_on_ex_date)
        watch(k, underlying, survivals, move.end, move.after, splat(0.0f), splat(0.0f));
    set(own, LOG_LEVEL, move.after);
    set(own, REALISED_VARIANCE, get(own, REALISED_VARIANCE) + realised);
}

// The level is floor + exposure × X, and only its second part moves.
SHARED LevelMove track_asset(const Tracking& k, int asset, const Particle& tracks, const AssetMove& x) {
    const Scale& s = k.scales[asset];
    LevelMove move = {x.end + s.log_exposure[0], x.end + s.log_exposure[1], x.variation, x.vol_slope};
    if (s.floor[0] > 0.0f) {
        const Real midway = exponential(0.5f * (x.start + x.end) + s.log_exposure[0]);
        const Real share = midway / (midway + s.floor[0]);
        move.end = logarithm(s.floor[0] + exponential(move.end));
        move.after = k.step->ends_on_ex_date ? logarithm(s.floor[1] + exponential(move.after)) : move.end;
        move.variance *= share * share;
        move.slope = (move.slope + 1.0f - share) / larger(share, splat(1e-6f));
    }
    track(k, asset, tracks, move, move.variance);
    set(tracks, FIRST_TRACK + asset * TRACKS + END_VARIANCE, x.end_variance);
    return move;
}

// The highest of the assets' log levels times a sign, and the moves of the assets that lead at either end.
struct Leader {
    Real start, end, after, start_variance, end_variance, slope;
};

SHARED void add_asset(Leader& best, float sign, Real start, const LevelMove& move) {
    best.start_variance = sign * start > best.start ? move.variance : best.start_variance;
    best.end_variance = sign * move.end > best.end ? move.variance : best.end_variance;
    best.slope = sign * move.end > best.end ? move.slope : best.slope;
    best.start = larger(best.start, sign * start);
    best.end = larger(best.end, sign * move.end);
    best.after = larger(best.after, sign * move.after);
}

SHARED void track_leader(const Tracking& k, int underlying, const Particle& tracks, const Leader& best,
                         float sign) {
    const Real variance = 0.5f * (best.start_variance + best.end_variance);
    track(k, underlying, tracks, {sign * best.end, sign * best.after, variance, best.slope}, variance);
}

// The index's bridge takes the variance of `index_variances`, with each asset's total vol over the step for
// its vol, and the mean of their slopes. That is only close, so its realised variance adds up 2 (R − 1 − log
// R) for the step's return R net of the carry, whose mean is the log contract's.
SHARED void advance_basket_path(const BasketStep& t, const Tracking& k, const Particle& p,
                                const Particle& scratch, const Particle& tracks) {
    const IndexMove index = move_basket<false>(t, p, scratch, 1.0f);
    set(tracks, LOG_DISCOUNT_TRACK, get(p, LOG_DISCOUNT));

    const Real none = splat(-1e30f);
    Leader worst = {none, none, none, none, none, none}, best = worst;
    Exposures sums = {};
    Real before = splat(1e-15f), end = before, after = before, gain = {}, slope = {};
    for (int i = 0; i < k.assets; ++i) {
        const Asset& asset = t.assets[i];
        const Particle row = member(scratch, i + 1);
        const Real start = get(tracks, FIRST_TRACK + i * TRACKS + LOG_LEVEL);
        const AssetMove x = {get(row, START_SPOT), get(p, asset.first_field + SPOT), get(row, VARIATION),
                             get(row, VOL_SLOPE), get(row, VARIANCE_RATIO)};
        const LevelMove move = track_asset(k, i, tracks, x);
        add_asset(worst, -1.0f, start, move);
        add_asset(best, 1.0f, start, move);

        const Scale& s = k.scales[i];
        const Real value = s.weight * exponential(start), b = value * root(move.variance);
        const float damping = asset.model.family == HESTON_FAMILY ? 1.0f : t.steps[i].step.lognormal.damping;
        add_exposure(sums, b, damping * b,
                     asset.variance_correlation * root(splat(1.0f - damping * damping)) * b);
        set(row, VECTOR, damping * b);
        before += value;
        end += s.weight * exponential(move.end);
        after += s.weight * exponential(move.after);
        gain += (value - s.weight * s.floor[0]) * (exponential(x.end - x.start - index.growth) - 1.0f);
        slope += value * move.slope;
    }
    Real variances[REFERENCES];
    index_variances(t, sums, scratch, before, variances);
    const Real toward = index.local_corr > 0.0f ? variances[1] : variances[2];
    const Real variance = variances[0] + magnitude(index.local_corr) * (toward - variances[0]);
    // r² (1 + r)^(−2/3) is 2 (r − log(1 + r)) to a relative r² / 18, and loses no digits.
    const Real r = gain / before,
               realised = r * r * exponential((-2.0f / 3.0f) * logarithm(larger(1.0f + r, splat(1e-3f))));
    track(k, k.assets, tracks, {logarithm(end), logarithm(after), variance, slope / before}, realised);
    track_leader(k, k.assets + 1, tracks, worst, -1.0f);
    track_leader(k, k.assets + 2, tracks, best, 1.0f);
}
