// The CPU back end's paths. A call uses one thread, and takes a tile of paths through all its steps and
// programs, so that they stay in the cache. It returns 0 if its memory cannot be had.

// Adds a tile's outputs to their sums or, `by_path`, to slots × paths of values.
struct TileOutput {
    void* results;
    int by_path, paths, first;

    void add(int slot, const float* values) const {
        if (!results) return;
        const int size = std::min(TILE * LANES, paths - first), whole = size / LANES * LANES;
        if (by_path) {
            float* row = static_cast<float*>(results) + size_t(slot) * paths + first;
            for (int i = 0; i < size; ++i) row[i] += values[i];
            return;
        }
        Real lanes = {};
        for (int i = 0; i < whole; i += LANES) lanes += load(values + i);
        double total = 0.0;
        for (int lane = 0; lane < LANES; ++lane) total += lanes[lane];
        for (int i = whole; i < size; ++i) total += values[i];
        static_cast<double*>(results)[slot] += total;
    }
};

static __attribute__((noinline)) void run_tile(const PathTables& k, int stop, const Particle& rows, int size,
                                               TileOutput& output, Tape* tapes) {
    run_programs(k, stop, rows, size, output, tapes);
}

constexpr int TILE_PATHS = TILE * LANES;

// A tape's values and a sweep's adjoints are stored a tile at a time, with `rows` rows each.
SHARED Particle tile_rows(float* memory, int first_path, int rows) {
    return {memory + size_t(first_path) * rows, TILE_PATHS};
}

// `advance(step, size, at, numbers, tapes)` moves a tile, whose register i is `at(i)` and has the paths
// `numbers(i)`. A tile that is recorded is always whole.
template <class Advance>
static int run_tiles(const PathTables& k, const Seed& seed, TileOutput output, const Recording& r,
                     Entry* entries, float* values, Advance advance) {
    [[maybe_unused]] const FlushDenormals flush;
    // A row is an odd number of registers long, so that one path's values fall in different cache sets.
    Array<Real> memory(size_t(k.rows) * (TILE + 1));
    if (!memory.data()) return 0;
    const Stop* stops = table<Stop>(k, k.stops);
    for (; output.first < output.paths; output.first += TILE * LANES) {
        const int size = r.values ? TILE : std::min(TILE, (output.paths - output.first + LANES - 1) / LANES);
        const auto numbers = [&](int i) {
            return lane_numbers() + (r.first_path + output.first + i * LANES);
        };
        const auto at = [&](int i) {
            return Particle{reinterpret_cast<float*>(&memory[i]), (TILE + 1) * LANES};
        };
        Tape tapes[TILE];
        for (int i = 0; i < size; ++i) {
            start_path(k, seed, (Bits)numbers(i), at(i));
            const Particle own = r.values ? beside(tile_rows(values, output.first, r.values), i) : Particle{};
            tapes[i] = open_tape(r, entries, output.first + i == 0, own, k.rows);
        }
        for (int stop = 0; stop < r.end_stop; ++stop) {
            for (int i = 0; i < size && stop >= r.first_stop; ++i) {
                open_stop(tapes[i], r, stop);
                if (!stop) record_start(tapes[i], k);
            }
            if (stop) advance(stop - 1, size, at, numbers, tapes);
            if (stops[stop].first_call < stops[stop + 1].first_call)
                run_tile(k, stop, at(0), size, output, tapes);
        }
        close_tape(tapes[0]);
    }
    return 1;
}

// Rows of cells, each with what goes to its left node and to its right. Sums are in the order of the lanes.
struct CellSums {
    float* cells;
    int first_row;

    bool is_live(Real size) const { return lanes_above(size, 0.0f); }

    __attribute__((always_inline)) void add(int row, Real node, Real value) const {
        typedef float Pair __attribute__((vector_size(8), aligned(4), may_alias));
        const Index left = truncate(node);
        const Real right = value * (node - to_real(left)), rest = value - right;
        Pair* own = reinterpret_cast<Pair*>(cells) + size_t(row - first_row) * ROW;
        int numbers[LANES];
        float shares[2 * LANES];
        std::memcpy(numbers, &left, sizeof numbers);
        for (int lane = 0; lane < LANES; ++lane)
            shares[2 * lane] = rest[lane], shares[2 * lane + 1] = right[lane];
        for (int lane = 0; lane < LANES; ++lane) own[numbers[lane]] += reinterpret_cast<Pair*>(shares)[lane];
    }
};

extern "C" {

int run_paths(void* results, int by_path, int paths, const Seed* seed, const Recording* recording,
              Entry* entries, float* values, const PathTables* tables, const Process* process,
              const Step* steps, const Factor* factors, const float* leverage) {
    const Process model = *process;
    Tile tile;
    const auto advance = [&](int index, int size, auto at, auto numbers, Tape* tapes) {
        const Step& step = steps[index];
        const float* row = leverage + size_t(step.row) * ROW;
        tile.size = size;
        tile.draw<1>(at, numbers, *seed, step, model);
        tile.move(at, model, step, factors + size_t(index) * model.factors, row);
        LevelMove moves[TILE];
        for (int i = 0; i < size; ++i)
            moves[i] =
                level_move(*tables, index, 0, at(i), asset_move(model, step, tile.variance[i], tile.spot[i]));
        for (int i = 0; i < size && tapes->is_on; ++i) {
            const VarianceMove& v = tile.variance[i];
            record_spot(tapes[i], {0, 0, step.row}, model, step, row, v, tile.rate[i], tile.spot[i]);
            record_level(tapes[i], *tables, index, 0, SPOT, asset_move(model, step, v, tile.spot[i]),
                         moves[i]);
        }
        track<TILE>(*tables, index, 0, at(0), moves, size, tapes);
    };
    return run_tiles(*tables, *seed, {results, by_path, paths, 0}, *recording, entries, values, advance);
}

int run_basket_paths(void* results, int by_path, int paths, const Seed* seed, const Recording* recording,
                     Entry* entries, float* values, const PathTables* tables, const Basket* basket,
                     const Asset* assets, const float* loadings, const float* base,
                     const IndexStep* index_steps, const AssetStep* steps, const Factor* factors,
                     const float* leverage, const float* local_corr) {
    Array<Real> memory(SCRATCH_ROWS * (basket->assets + 1));
    const Particle scratch = {reinterpret_cast<float*>(memory.data()), LANES};
    const auto advance = [&](int index, int size, auto at, auto numbers, Tape* tapes) {
        const BasketStep t = at_step(
            {*basket, assets, loadings, base, index_steps, steps, factors, leverage, local_corr}, index);
        for (int i = 0; i < size; ++i) {
            draw_basket(t, *seed, (Bits)numbers(i), at(i), scratch);
            advance_basket_path(t, *tables, index, at(i), scratch, tapes[i]);
        }
    };
    return memory.data() &&
           run_tiles(*tables, *seed, {results, by_path, paths, 0}, *recording, entries, values, advance);
}

// `seeds` and `cells` have a part for each of the `sweeps`. A tile's adjoints are those of each in turn.
void pull_back(const Entry* entries, float* values, float* adjoints, const float* seeds, float* cells,
               const Span* span, int paths, int sweeps) {
    [[maybe_unused]] const FlushDenormals flush;
    for (int first = 0; first < paths; first += TILE_PATHS) {
        Real presence[TILE];
        for (int i = 0; i < TILE; ++i)
            presence[i] = lane_numbers() + (first + i * LANES) < paths ? splat(1.0f) : splat(0.0f);
        for (int sweep = 0; sweep < sweeps; ++sweep) {
            CellSums sums = {cells + size_t(sweep) * span->rows * 2 * ROW, span->first_row};
            const Particle own = tile_rows(adjoints, first, sweeps * span->adjoints);
            sweep_back<TILE>(entries + span->first_entry, span->entries,
                             tile_rows(values, first, span->values), span->first_value,
                             from_field(own, sweep * span->adjoints), presence,
                             seeds + size_t(sweep) * span->seeds, sums);
        }
    }
}
}
