// Reverse-mode differentiation of paths. Beside each statement that depends on the leverage, a run records
// its partial derivatives. A sweep then goes through that tape backwards, and knows nothing of models or
// payoffs.
//
// A statement is its terms and then its head. The head sets what is carried back through the terms:
//   RESULT        the adjoint of row `target`, which the statement overwrote
//   OUTPUT        the seed of slot `target`
//   WEIGHT        the row of seeds from slot `target`, read at the node `value`. WEIGHT_SLOPE is its slope
//   TERM          adds that times `value` to the adjoint of row `target`. FIXED_TERM takes `factor` instead
//   NODE_TERM     adds it to row `target` of the gradient, at the node `value`

// A tape outgrows the caches, and the processor does not foresee its order. So values are fetched ahead.
constexpr int AHEAD = 16;

// One register of paths' place on a tape.
struct Tape {
    bool is_on;
    Entry* entries;
    int room, entry;
    Particle values;
    int value, first_spare;
};

SHARED void note(Tape& tape, int kind, int target, float factor = 0.0f) {
    if (!tape.room) return;
    if (tape.entry < tape.room) tape.entries[tape.entry] = {kind, target, tape.value, factor};
    ++tape.entry;
}

SHARED void keep(Tape& tape, int kind, int target, Real value) {
    note(tape, kind, target);
    if (tape.values.fields) {
        prefetch(from_field(tape.values, tape.value + AHEAD).fields);
        set(tape.values, tape.value, value);
    }
    ++tape.value;
}

SHARED void term(Tape& tape, int row, Real partial) { keep(tape, TERM, row, partial); }
SHARED void fixed_term(Tape& tape, int row, float partial = 1.0f) { note(tape, FIXED_TERM, row, partial); }
SHARED void result(Tape& tape, int row) { note(tape, RESULT, row); }

SHARED void copy_row(Tape& tape, int from, int to) {
    fixed_term(tape, from);
    result(tape, to);
}

// `row` becomes the input at `node` of the gradient's `input_row`.
SHARED void read_input(Tape& tape, int input_row, Real node, int row) {
    keep(tape, NODE_TERM, input_row, node);
    result(tape, row);
}

SHARED int common_row(const Tape& tape, int which) { return tape.first_spare + which; }

SHARED int spare_row(const Tape& tape, int underlying, int which) {
    return tape.first_spare + COMMON_ROWS + underlying * SPARE_ROWS + which;
}

// Only the tape that `lists` writes the entries.
SHARED Tape open_tape(const Recording& r, Entry* entries, bool lists, const Particle& values, int rows) {
    return {false, entries, lists ? r.entries : 0, 1, {r.values ? values.fields : nullptr, values.stride},
            0,     rows};
}

SHARED void open_stop(Tape& tape, const Recording& r, int stop) {
    tape.is_on = stop >= r.first_stop;
    if (tape.is_on) note(tape, NEW_STOP, stop);
}

SHARED void close_tape(const Tape& tape) {
    if (tape.room) tape.entries[0] = {NEW_STOP, tape.entry, tape.value, 0.0f};
}

// Takes COUNT registers of paths, side by side, back through some entries. `values` starts at `first_value`.
// `gradient.is_live(x)` says whether any lane that adds with this one has an x above 0.
template <int COUNT, class Gradient>
SHARED void sweep_back(const Entry* entries, int count, const Particle& values, int first_value,
                       const Particle& adjoints, const Real* presence, const float* seeds,
                       Gradient& gradient) {
    Real carried[COUNT] = {};
    bool is_live = false;
    for (int number = count - 1; number >= 0; --number) {
        const Entry entry = entries[number];
        const int value = entry.value - first_value, row = entry.target;
#define EACH for (int i = 0; i < COUNT; ++i)
        if (entry.kind == TERM || entry.kind == NODE_TERM)
            EACH prefetch(beside(values, i).fields + (value > AHEAD ? value - AHEAD : 0) * values.stride);
        if (entry.kind == NEW_STOP || (entry.kind < RESULT && !is_live)) continue;
        switch (entry.kind) {
            case TERM:
                EACH set(beside(adjoints, i), row,
                         get(beside(adjoints, i), row) + get(beside(values, i), value) * carried[i]);
                continue;
            case FIXED_TERM:
                EACH set(beside(adjoints, i), row, get(beside(adjoints, i), row) + entry.factor * carried[i]);
                continue;
            case NODE_TERM:
                EACH gradient.add(row, get(beside(values, i), value), carried[i]);
                continue;
            case RESULT:
                EACH carried[i] = get(beside(adjoints, i), row);
                EACH set(beside(adjoints, i), row, splat(0.0f));
                break;
            case OUTPUT:
                EACH carried[i] = seeds[row] * presence[i];
                break;
            default:
                EACH {
                    const Real node = get(beside(values, i), value);
                    const Index left = truncate(node);
                    Real here, next;
                    gather_pair(seeds + row, left, here, next);
                    const Real weight = here + (node - to_real(left)) * (next - here);
                    carried[i] = presence[i] * (entry.kind == WEIGHT ? weight : next - here);
                }
        }
        Real size = splat(0.0f);
        EACH size += magnitude(carried[i]);
        is_live = gradient.is_live(smaller(size, splat(1.0f)));  // what is no number must show
#undef EACH
    }
}
