// Paths for pricing: what is tracked along the way. The `record_` functions put its derivatives on a tape.

template <class Record>
SHARED const Record* table(const PathTables& k, int first_word) {
    return reinterpret_cast<const Record*>(reinterpret_cast<const int*>(&k) + first_word);
}

SHARED Real to_uniform(Bits word) { return (to_real(to_index(word >> 9)) + 0.5f) * (1.0f / 8388608.0f); }

SHARED void start_path(const PathTables& k, const Seed& seed, Bits path, const Particle& rows) {
    for (int row = 0; row < k.first_temporary; ++row) set(rows, row, splat(table<float>(k, k.start)[row]));
    const Bits word = draw_words(seed, path, 0, DRAW_BLOCK).word[0];
    set(rows, k.first_track + DRAW_TRACK, to_uniform(word));
}

SHARED int track_row(const PathTables& k, int underlying, int which) {
    return k.first_track + FIRST_TRACK + underlying * TRACKS + which;
}

SHARED void record_start(Tape& tape, const PathTables& k) {
    read_input(tape, -1, splat(BY_START), SPOT);
    for (int u = 0; u < k.underlyings; ++u) {
        read_input(tape, -1 - u, splat(BY_LEVEL), track_row(k, u, LOG_LEVEL));
        read_input(tape, -1 - u, splat(BY_EXPOSURE), spare_row(tape, u, EXPOSURE_ROW));
    }
}

SHARED Particle tracks_of(const PathTables& k, const Particle& rows, int underlying) {
    return from_field(rows, track_row(k, underlying, 0));
}

SHARED bool ends_on_ex_date(const PathTables& k, int step) {
    return table<Stop>(k, k.stops)[step + 1].is_ex_date;
}

// At the step's end, where no bridge leads: as its watch opens, or after a dividend.
SHARED bool is_looked_at(const PathTables& k, int step, const Level& level) {
    return level.first_stop == step + 1 || (level.first_stop <= step && ends_on_ex_date(k, step));
}

// One step of an underlying's log level.
struct LevelMove {
    Real end;       // before any dividend
    Real after;     // the dividend
    Real variance;  // over the step
    Real slope;     // of the log of the vol, against the log level
    Real realised;  // variance
};

// A Brownian bridge from a to b, of variance v, misses a level h that is beyond both with probability
// 1 − exp(−2 (a − h)(b − h) / v). What counts is the vol between the path and the level, so 1 / v is scaled
// by 1 − slope (h − (a + b) / 2). A path that starts beyond the level has no survival left to lose.
struct Bridge {
    Real a, b, after, intercept, tilt, slowest;
};

// Greeks cannot use that chance, which is all but a step where V is small. They draw how far the bridge goes,
// at which the chance is `uniform`, and smooth the level: survival is the least value of a ramp so far.
struct Reach {
    Real middle, radius;
    Real by_start, by_variance, by_slope;  // of the radius. By the end it is minus the first
};

SHARED Reach draw_reach(const Bridge& s, float sign, Real variance, Real uniform) {
    const Real middle = 0.5f * (s.a + s.b), half = 0.5f * (s.a - s.b), power = LOG2_E * logarithm(uniform);
    const Real guess = middle + sign * root(half * half + LEAST_BRIDGE_SCALE * power / s.slowest);
    const Real rate = s.intercept - s.tilt * guess, excess = power / smaller(rate, s.slowest);
    const Real radius = root(half * half + excess), inverse = 0.5f / larger(radius, splat(1e-15f));
    const Real by_log_scale = excess * inverse, lean = (guess - middle) * s.slowest / LEAST_BRIDGE_SCALE;
    return {middle, radius, half * inverse, by_log_scale / larger(variance, splat(1e-20f)),
            rate < s.slowest ? by_log_scale * lean / rate : splat(0.0f)};
}

SHARED Real step_uniform(const PathTables& k, int step, int underlying, const Particle& rows) {
    const unsigned place = unsigned(k.steps - step) * k.underlyings + underlying;
    return to_uniform(mix_bits(to_bits(get(rows, k.first_track + DRAW_TRACK)) ^ mix_bits(splat_bits(place))));
}

// Returns the derivative of the survival by the `extreme`. It has begun the survival's statement on the tape.
SHARED Real graze(const Particle& rows, int survival, const Level& level, Real extreme, Tape& tape) {
    const float slope = -0.5f * level.sign / level.half_width;
    const Real s = clamp(0.5f + slope * (extreme - level.log_level), 0.0f, 1.0f);
    const Real alive = get(rows, survival), now = smooth_step(s),
               stays = now < alive ? splat(0.0f) : splat(1.0f);
    set(rows, survival, smaller(now, alive));
    if (tape.is_on) term(tape, survival, stays);
    return (1.0f - stays) * slope * smooth_step_slope(s);
}

SELDOM void track_ramp(const PathTables& k, int step, int underlying, int number, const Particle& rows,
                       const Bridge& bridge, const Reach& reach, Tape& tape) {
    const Level level = table<Level>(k, k.levels)[number];
    const int survival = k.first_survival + number;
    if (level.first_stop <= step) {
        const Real by_extreme = graze(rows, survival, level, reach.middle + level.sign * reach.radius, tape);
        if (tape.is_on) {
            term(tape, spare_row(tape, underlying, START_ROW),
                 by_extreme * (0.5f + level.sign * reach.by_start));
            term(tape, spare_row(tape, underlying, END_ROW),
                 by_extreme * (0.5f - level.sign * reach.by_start));
            term(tape, spare_row(tape, underlying, VARIANCE_ROW),
                 by_extreme * level.sign * reach.by_variance);
            term(tape, spare_row(tape, underlying, SLOPE_ROW), by_extreme * level.sign * reach.by_slope);
            result(tape, survival);
        }
    }
    if (is_looked_at(k, step, level)) {
        const Real by_level = graze(rows, survival, level, bridge.after, tape);
        if (!tape.is_on) return;
        term(tape, track_row(k, underlying, LOG_LEVEL), by_level);
        result(tape, survival);
    }
}

// Takes `count` registers of paths, which lie side by side in the `rows`, over one step of an underlying.
template <int MOST>
SHARED void track(const PathTables& k, int step, int underlying, const Particle& rows, const LevelMove* moves,
                  int count, Tape* tapes) {
    Bridge bridges[MOST];
    for (int i = 0; i < count; ++i) {
        const Particle own = tracks_of(k, beside(rows, i), underlying);
        const LevelMove& move = moves[i];
        const Real a = get(own, LOG_LEVEL), rate = (-2.0f * LOG2_E) / larger(move.variance, splat(1e-20f));
        const Real tilt = rate * move.slope;
        bridges[i] = {
            a, move.end, move.after, rate + 0.5f * (a + move.end) * tilt, tilt, LEAST_BRIDGE_SCALE * rate};
        set(own, LOG_LEVEL, move.after);
        set(own, REALISED_VARIANCE, get(own, REALISED_VARIANCE) + move.realised);
    }
    const Tracked own = table<Tracked>(k, k.tracked)[underlying];
    const Level* levels = table<Level>(k, k.levels);
    const Particle survivals = from_field(rows, k.first_survival);
    Reach reaches[MOST];
    float drawn_sign = 0.0f;
    for (int number = own.first_level; number < own.end_level && levels[number].last_stop > step; ++number) {
        const Level level = levels[number];
        const float h = level.log_level;
        if (level.half_width > 0.0f) {
            for (int i = 0; i < count && level.sign != drawn_sign; ++i)
                reaches[i] = draw_reach(bridges[i], level.sign, moves[i].variance,
                                        step_uniform(k, step, underlying, beside(rows, i)));
            drawn_sign = level.sign;
            for (int i = 0; i < count; ++i)
                track_ramp(k, step, underlying, number, beside(rows, i), bridges[i], reaches[i], tapes[i]);
            continue;
        }
        if (level.first_stop <= step)
            for (int i = 0; i < count; ++i) {
                const Bridge& s = bridges[i];
                const Real power = (s.a - h) * (s.b - h) * smaller(s.intercept - s.tilt * h, s.slowest);
                const Real alive = get(beside(survivals, i), number);
                set(beside(survivals, i), number,
                    power < 0.0f ? alive - alive * rough_power_of_two(power) : splat(0.0f));
            }
        if (is_looked_at(k, step, level))
            for (int i = 0; i < count; ++i) {
                const Real alive = get(beside(survivals, i), number);
                set(beside(survivals, i), number,
                    level.sign * (h - bridges[i].after) > 0.0f ? alive : splat(0.0f));
            }
    }
}

SHARED void track(const PathTables& k, int step, int underlying, const Particle& rows, const LevelMove& move,
                  Tape& tape) {
    track<1>(k, step, underlying, rows, &move, 1, &tape);
}

SHARED void add_to_realised(Tape& tape, const PathTables& k, int underlying) {
    fixed_term(tape, spare_row(tape, underlying, VARIANCE_ROW));
    copy_row(tape, track_row(k, underlying, REALISED_VARIANCE), track_row(k, underlying, REALISED_VARIANCE));
}

SHARED const Scale& scale_of(const PathTables& k, int step, int asset) {
    return table<Scale>(k, k.scales)[size_t(step) * k.assets + asset];
}

// The level is floor + exposure × X, and only its second part moves. This also keeps the asset's variance.
SHARED LevelMove level_move(const PathTables& k, int step, int asset, const Particle& rows,
                            const AssetMove& x) {
    const Scale& s = scale_of(k, step, asset);
    LevelMove move = {x.end + s.log_exposure[0], x.end + s.log_exposure[1], x.variation, x.vol_slope, {}};
    if (s.floor[0] > 0.0f) {
        const Real midway = exponential(0.5f * (x.start + x.end) + s.log_exposure[0]);
        const Real share = midway / (midway + s.floor[0]);
        move.end = logarithm(s.floor[0] + exponential(move.end));
        move.after = ends_on_ex_date(k, step) ? logarithm(s.floor[1] + exponential(move.after)) : move.end;
        move.variance *= share * share;
        move.slope = (move.slope + 1.0f - share) / larger(share, splat(1e-6f));
    }
    move.realised = move.variance;
    set(tracks_of(k, rows, asset), END_VARIANCE, x.end_variance);
    return move;
}

SHARED void record_level(Tape& tape, const PathTables& k, int step, int asset, int spot, const AssetMove& x,
                         const LevelMove& move) {
    const Scale& s = scale_of(k, step, asset);
    const int level = track_row(k, asset, LOG_LEVEL), end = spare_row(tape, asset, END_ROW),
              variance = spare_row(tape, asset, VARIANCE_ROW);
    copy_row(tape, level, spare_row(tape, asset, START_ROW));
    fixed_term(tape, spare_row(tape, asset, EXPOSURE_ROW));
    copy_row(tape, spot, end);
    if (s.floor[0] > 0.0f) {
        const Real share = exponential(x.end + s.log_exposure[0] - move.end);
        term(tape, end, exponential(x.end + s.log_exposure[1] - move.after));
        result(tape, level);
        term(tape, variance, move.variance / larger(x.variation, splat(1e-30f)));
        term(tape, end, 2.0f * (1.0f - share) * move.variance);
        result(tape, variance);
        term(tape, spare_row(tape, asset, SLOPE_ROW), 1.0f / larger(share, splat(1e-6f)));
        result(tape, spare_row(tape, asset, SLOPE_ROW));
        term(tape, end, share);
        result(tape, end);
    } else {
        copy_row(tape, end, level);
    }
    add_to_realised(tape, k, asset);
}
