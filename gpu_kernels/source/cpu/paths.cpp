// The CPU back end's paths. A call uses one thread, and takes a tile of paths through all its steps and
// programs, so that they stay in the cache. It returns 0 if its memory cannot be had.

// Adds a tile's outputs to their sums or, `by_path`, to slots × paths of values.
struct TileOutput {
    void* results;
    int by_path, paths, first;

    void add(int slot, const float* values) const {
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
                                               TileOutput& output) {
    run_programs(k, stop, rows, size, output);
}

// `advance(step, size, at, numbers)` moves a tile, whose register i is `at(i)` and has the paths
// `numbers(i)`.
template <class Advance>
static int run_tiles(const PathTables& k, const Seed& seed, TileOutput output, Advance advance) {
    [[maybe_unused]] const FlushDenormals flush;
    // A row is an odd number of registers long, so that one path's values fall in different cache sets.
    Array<Real> memory(size_t(k.rows) * (TILE + 1));
    if (!memory.data()) return 0;
    const Stop* stops = table<Stop>(k, k.stops);
    for (; output.first < output.paths; output.first += TILE * LANES) {
        const int size = std::min(TILE, (output.paths - output.first + LANES - 1) / LANES);
        const auto numbers = [&](int i) { return lane_numbers() + (output.first + i * LANES); };
        const auto at = [&](int i) {
            return Particle{reinterpret_cast<float*>(&memory[i]), (TILE + 1) * LANES};
        };
        for (int i = 0; i < size; ++i) start_path(k, seed, (Bits)numbers(i), at(i));
        for (int stop = 0; stop <= k.steps; ++stop) {
            if (stop) advance(stop - 1, size, at, numbers);
            if (stops[stop].first_call < stops[stop + 1].first_call) run_tile(k, stop, at(0), size, output);
        }
    }
    return 1;
}

extern "C" {

int run_paths(void* results, int by_path, int paths, const Seed* seed, const PathTables* tables,
              const Process* process, const Step* steps, const Factor* factors, const float* leverage) {
    const Process model = *process;
    Tile tile;
    const auto advance = [&](int index, int size, auto at, auto numbers) {
        const Step& step = steps[index];
        tile.size = size;
        tile.draw<1>(at, numbers, *seed, step, model);
        tile.move(at, model, step, factors + size_t(index) * model.factors,
                  leverage + size_t(step.row) * ROW);
        LevelMove moves[TILE];
        for (int i = 0; i < size; ++i)
            moves[i] =
                level_move(*tables, index, 0, at(i), asset_move(model, step, tile.variance[i], tile.spot[i]));
        track<TILE>(*tables, index, 0, at(0), moves, size);
    };
    return run_tiles(*tables, *seed, {results, by_path, paths, 0}, advance);
}

int run_basket_paths(void* results, int by_path, int paths, const Seed* seed, const PathTables* tables,
                     const Basket* basket, const Asset* assets, const float* loadings, const float* base,
                     const IndexStep* index_steps, const AssetStep* steps, const Factor* factors,
                     const float* leverage, const float* local_corr) {
    Array<Real> memory(SCRATCH_ROWS * (basket->assets + 1));
    const Particle scratch = {reinterpret_cast<float*>(memory.data()), LANES};
    const auto advance = [&](int index, int size, auto at, auto numbers) {
        const BasketStep t = at_step(
            {*basket, assets, loadings, base, index_steps, steps, factors, leverage, local_corr}, index);
        for (int i = 0; i < size; ++i) {
            draw_basket(t, *seed, (Bits)numbers(i), at(i), scratch);
            advance_basket_path(t, *tables, index, at(i), scratch);
        }
    };
    return memory.data() && run_tiles(*tables, *seed, {results, by_path, paths, 0}, advance);
}
}
