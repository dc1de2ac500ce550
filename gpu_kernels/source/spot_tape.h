// The derivatives of spot.h's step, for the tape, with the variance's move held fixed.

struct Reading {
    Real node, value, slope;
};

SHARED Reading read_table(const float* row, const Axis& axis, Real x) {
    const Real z = (x - axis.centre) * axis.inverse_width, shrink = 1.0f / (1.0f + magnitude(z));
    const Real unclamped = z * shrink * axis.scale + axis.offset, node = clamp(unclamped, 0.0f, NODES - 1.0f);
    const Index left = truncate(node);
    Real value, next;
    gather_pair(row, left, value, next);
    const Real slope = (next - value) * (axis.scale * axis.inverse_width) * shrink * shrink;
    return {node, value + (node - to_real(left)) * (next - value), node == unclamped ? slope : splat(0.0f)};
}

// Where an asset is on the tape: its number, its first field among the path's rows, and its row of the
// gradient.
struct AssetPlace {
    int number, first_field, row;
};

// Follows `move_spot` and `move_foreign_rate`. The leverage's rows stand for changes at a fixed x.
SELDOM void record_spot(Tape& to, const AssetPlace& place, const Process& model, const Step& step,
                        const float* row, const VarianceMove& v, const RateMove& rate, const SpotMove& spot) {
    Tape tape = to;
    const Real s = v.expected_total_vol, stdev = spot.leverage * s;
    const Real centre = spot.start + rate.expected_growth - 0.5f * stdev * stdev;
    const Reading here = read_table(row, step.nodes, spot.start),
                  above = read_table(row, step.nodes, centre + stdev),
                  below = read_table(row, step.nodes, centre - stdev);
    read_input(tape, place.row, here.node, common_row(tape, 0));
    read_input(tape, place.row, above.node, common_row(tape, 1));
    read_input(tape, place.row, below.node, common_row(tape, 2));

    const Real noise = spot.noise, midway = spot.midway, tau = v.integral;
    const Real by_level = tau * midway, by_slope = tau * (midway * noise + spot.half_slope * tau);
    const Real quarter = 0.25f / larger(s, splat(1e-15f));
    const int x = place.first_field + SPOT, variation = spare_row(tape, place.number, VARIANCE_ROW);
    for (int is_spot = 0; is_spot < 2; ++is_spot) {
        const Real level = is_spot ? noise - by_level : 2.0f * by_level;
        const Real slope = quarter * (is_spot ? noise * noise - tau - by_slope : 2.0f * by_slope);
        const Real by_above = 0.25f * level + slope, by_below = 0.25f * level - slope;
        const Real up = by_above * above.slope, down = by_below * below.slope;
        const Real by_here = 0.5f * level + s * (up - down - stdev * (up + down));
        term(tape, common_row(tape, 0), by_here);
        term(tape, common_row(tape, 1), by_above);
        term(tape, common_row(tape, 2), by_below);
        term(tape, x, float(is_spot) + by_here * here.slope + up + down);
        result(tape, is_spot ? x : variation);
    }
    // A bridge's slope follows only λ₊ − λ₋: the rest of it cancels with the reach that it multiplies.
    const Real by_rise = 2.0f * quarter * tau / larger(spot.variation, splat(1e-20f));
    term(tape, common_row(tape, 1), by_rise);
    term(tape, common_row(tape, 2), -by_rise);
    result(tape, spare_row(tape, place.number, SLOPE_ROW));
    if (model.rates > 1) {
        const RateStep& foreign = step.foreign.rate;
        const Real drift = 0.5f * step.foreign.drift_load / root(larger(spot.variation, splat(1e-30f)));
        fixed_term(tape, x);
        fixed_term(tape, foreign_field(model), -foreign.integral_slope);
        term(tape, variation, foreign.integral_load * drift);
        result(tape, x);
        fixed_term(tape, foreign_field(model), 1.0f - foreign.reversion);
        term(tape, variation, -foreign.load * drift);
        result(tape, foreign_field(model));
    }
    to = tape;
}
