// The interpreter of payoff programs. They have no branches: a condition is a weight from 0 to 1. A NaN
// reaches the result unless a weight of 0 drops it, so that a payoff that is not a number is noticed.

SHARED Real not_a_number() { return from_bits(splat_bits(0x7fc00000u)); }
SHARED Real infinite() { return from_bits(splat_bits(0x7f800000u)); }
SHARED Real unless_nan(Real a, Real b, Real value) { return a != a ? a : (b != b ? b : value); }

SHARED Real whole_exponential(Real x) { return x < 80.0f ? exponential(x) : x * infinite(); }

SHARED Real whole_logarithm(Real x) {
    return x > 0.0f ? (x < infinite() ? logarithm(x) : x) : (x == 0.0f ? -infinite() : not_a_number());
}

SHARED Real step_up(Real x, Real half_width) {
    const Real s = clamp(0.5f + 0.5f * x / half_width, 0.0f, 1.0f);
    const Real sharp = x >= 0.0f ? splat(1.0f) : splat(0.0f);
    return unless_nan(x, x, half_width > 0.0f ? smooth_step(s) : sharp);
}

SHARED Real both(Real a, Real b) { return a == 0.0f ? a : unless_nan(a, b, smaller(a, b)); }

// Within a ramp, a side that is no number gives way to the other, up to a little past the middle: at a tie
// the weight is a half, whichever side the sharp condition takes.
SHARED Real blend(Real weight, Real yes, Real no) {
    const Real mixed = weight * yes + (1.0f - weight) * no;
    const Real turn = magnitude(yes) < infinite() ? splat(0.4f) : splat(0.6f);
    return magnitude(mixed) < infinite() ? mixed : unless_nan(weight, weight, weight < turn ? no : yes);
}

// What is not a number lies in a branch of weight 0, or else the price has shown it.
SHARED void finite_term(Tape& tape, int row, Real partial) {
    term(tape, row, magnitude(partial) < infinite() ? partial : splat(0.0f));
}

SELDOM void record_operation(Tape& tape, const PathTables& k, const Operation& op, const float* constants,
                             const Particle& rows) {
    const int first = k.first_temporary, a = first + op.a, b = first + op.b, c = first + op.c;
    if (op.code <= EMIT) {
        const int named = op.code == CONSTANT || op.code == DISCOUNT ? 0 : int(constants[op.b]);
        if (op.code == READ) fixed_term(tape, named);
        if (op.code == LEVEL_OF) term(tape, named, constants[op.c] * exponential(get(rows, named)));
        if (op.code >= WRITE) fixed_term(tape, a);
        return note(tape, op.code == EMIT ? OUTPUT : RESULT, op.code >= WRITE ? named : first + op.to);
    }
    const Real x = get(rows, a), y = get(rows, b), zero = splat(0.0f), one = splat(1.0f);
    switch (op.code) {
        case ADD:
        case SUBTRACT:
            fixed_term(tape, a);
            fixed_term(tape, b, op.code == ADD ? 1.0f : -1.0f);
            break;
        case MULTIPLY:
            finite_term(tape, a, y);
            finite_term(tape, b, x);
            break;
        case DIVIDE:
            finite_term(tape, a, 1.0f / y);
            finite_term(tape, b, -x / y / y);
            break;
        case MINIMUM:
        case MAXIMUM:
        case BOTH: {
            const Real is_first = (op.code == MAXIMUM ? x - y : y - x) >= 0.0f ? one : zero;
            term(tape, a, is_first);
            term(tape, b, one - is_first);
            break;
        }
        case EXP:
            finite_term(tape, a, whole_exponential(x));
            break;
        case LOG:
            finite_term(tape, a, 1.0f / x);
            break;
        case SQRT:
            finite_term(tape, a, 0.5f / root(x));
            break;
        case STEP_UP: {
            const Real s = clamp(0.5f + 0.5f * x / y, 0.0f, 1.0f);
            finite_term(tape, a, y > 0.0f ? 0.5f * smooth_step_slope(s) / y : zero);
            break;
        }
        case BLEND:
            // A side that is no number leaves a jump within the ramp, which the sweep must show.
            term(tape, a, x * (1.0f - x) > 0.0f ? y - get(rows, c) : zero);
            finite_term(tape, b, x);
            finite_term(tape, c, 1.0f - x);
            break;
        case WEIGH: {
            const int slot = int(*from_field(rows, c).fields);
            const Real node = clamp(y, 0.0f, NODES - 1.0f);
            fixed_term(tape, a);
            keep(tape, WEIGHT, slot, node);
            term(tape, b, node == y ? x : zero);
            return keep(tape, WEIGHT_SLOPE, slot, node);
        }
    }
    result(tape, first + op.to);
}

// Runs the calls of one stop on `count` registers of paths, which lie side by side in each of the `rows`.
// An operation is decoded once for all of them. `output.add(slot, values)` takes what is emitted.
template <class Output>
SHARED void run_programs(const PathTables& k, int stop, const Particle& rows, int count, Output& output,
                         Tape* tapes) {
    constexpr int WIDTH = sizeof(Real) / sizeof(float);
    const Stop* stops = table<Stop>(k, k.stops) + stop;
    const Particle temporaries = from_field(rows, k.first_temporary);
    for (int number = stops[0].first_call, end = stops[1].first_call; number < end; ++number) {
        const Call call = table<Call>(k, k.calls)[number];
        const float* constants = table<float>(k, k.constants) + call.first_constant;
        for (int line = call.first_operation; line < call.end_operation; ++line) {
            const Operation op = table<Operation>(k, k.operations)[line];
            if (tapes->is_on)
                for (int i = 0; i < count; ++i) record_operation(tapes[i], k, op, constants, beside(rows, i));
            float* to = from_field(temporaries, op.to).fields;
            const float* a = from_field(temporaries, op.a).fields;
#define EACH(value)                                                      \
    for (int i = 0; i < count * WIDTH; i += WIDTH) store(to + i, value); \
    break
            if (op.code <= EMIT) {
                const float first = constants[op.b], second = constants[op.c];
                const bool names_row = op.code != CONSTANT && op.code != DISCOUNT && op.code != EMIT;
                float* row = from_field(rows, names_row ? int(first) : 0).fields;
                switch (op.code) {
                    case CONSTANT:
                        EACH(splat(first));
                    case READ:
                        EACH(load(row + i));
                    case LEVEL_OF:
                        EACH(second * exponential(load(row + i)));
                    case DISCOUNT:
                        EACH(first * exponential(load(row + LOG_DISCOUNT * rows.stride + i) -
                                                 second * load(row + RATE * rows.stride + i)));
                    case WRITE:
                        to = row;
                        EACH(load(a + i));
                    case EMIT:
                        output.add(int(first), a);
                }
                continue;
            }
            const float *b = from_field(temporaries, op.b).fields, *c = from_field(temporaries, op.c).fields;
            switch (op.code) {
                case ADD:
                    EACH(load(a + i) + load(b + i));
                case SUBTRACT:
                    EACH(load(a + i) - load(b + i));
                case MULTIPLY:
                    EACH(load(a + i) * load(b + i));
                case DIVIDE:
                    EACH(quotient(load(a + i), load(b + i)));
                case MINIMUM:
                    EACH(unless_nan(load(a + i), load(b + i), smaller(load(a + i), load(b + i))));
                case MAXIMUM:
                    EACH(unless_nan(load(a + i), load(b + i), larger(load(a + i), load(b + i))));
                case EXP:
                    EACH(whole_exponential(load(a + i)));
                case LOG:
                    EACH(whole_logarithm(load(a + i)));
                case SQRT:
                    EACH(root(load(a + i)));
                case STEP_UP:
                    EACH(step_up(load(a + i), load(b + i)));
                case BOTH:
                    EACH(both(load(a + i), load(b + i)));
                case BLEND:
                    EACH(blend(load(a + i), load(b + i), load(c + i)));
            }
#undef EACH
        }
    }
}
