// Paths for pricing. blockIdx.y is the sample. A thread takes a path through all its steps and programs, and
// then the next, in one column of `state`. Threads beyond the last path run too, and their outputs are
// dropped.

// Adds outputs to the warp's own row of sums or, `by_path`, to slots × paths of values.
struct ThreadOutput {
    float* results;
    int by_path, paths, path;

    SHARED void add(int slot, const float* value) const {
        if (!results) return;
        if (by_path) {
            if (path < paths) results[size_t(slot) * paths + path] += *value;
            return;
        }
        const float total = sum_over_warp(path < paths ? *value : 0.0f);
        if (threadIdx.x % WARP == 0) results[slot] += total;
    }
};

// With its results at zero. Each value is cleared by a thread of the warp that adds to it.
SHARED ThreadOutput open_output(float* results, int by_path, int paths, int slots, const Recording& r) {
    const int first = blockIdx.x * BLOCK + threadIdx.x;
    if (r.first_stop < r.end_stop) return {nullptr, by_path, paths, first};
    if (by_path) {
        for (int path = first; path < paths; path += gridDim.x * BLOCK)
            for (int slot = 0; slot < slots; ++slot) results[size_t(slot) * paths + path] = 0.0f;
    } else {
        results += (block_number() * WARPS + threadIdx.x / WARP) * slots;
        for (int slot = threadIdx.x % WARP; slot < slots; slot += WARP) results[slot] = 0.0f;
    }
    __syncwarp();
    return {results, by_path, paths, first};
}

SHARED bool warp_has_paths(const ThreadOutput& output) {
    return output.path - int(threadIdx.x % WARP) < output.paths;
}

// A tape's values and a sweep's adjoints are stored a block's paths at a time, with `rows` rows each.
SHARED Particle path_rows(float* memory, int path, int rows) {
    return {memory + size_t(path / BLOCK) * rows * BLOCK + path % BLOCK, BLOCK};
}

SHARED Tape start_tape(const PathTables& k, const Recording& r, Entry* entries, float* values, int path) {
    Tape tape = open_tape(r, entries, path == 0, path_rows(values, path, r.values), k.rows);
    open_stop(tape, r, 0);
    if (tape.is_on) record_start(tape, k);
    return tape;
}

extern "C" __global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS / 2)
    run_paths(float* state, float* results, int by_path, int paths, const Seed* __restrict__ seeds,
              const Recording* __restrict__ recording, Entry* entries, float* values,
              const PathTables* __restrict__ tables, const Process* __restrict__ model,
              const Step* __restrict__ steps, const Factor* __restrict__ factors,
              const float* __restrict__ leverage) {
    const PathTables& k = *tables;
    const Seed& seed = seeds[blockIdx.y];
    const Particle p = {state + block_number() * k.rows * BLOCK + threadIdx.x, BLOCK};
    ThreadOutput output = open_output(results, by_path, paths, k.slots, *recording);
    for (; warp_has_paths(output); output.path += gridDim.x * BLOCK) {
        start_path(k, seed, output.path, p);
        Tape tape = start_tape(k, *recording, entries, values, output.path);
        for (int index = 0;; ++index) {
            run_programs(k, index, p, 1, output, &tape);
            if (index + 1 == recording->end_stop) break;
            open_stop(tape, *recording, index + 1);
            const Step& step = steps[index];
            const float* row = leverage + size_t(step.row) * ROW;
            const Normals n = draw_asset(seed, *model, step, output.path, p);
            const Move move =
                move_particle(*model, step, factors + size_t(index) * model->factors, row, p, n);
            const AssetMove x = asset_move(*model, step, move.variance, move.spot);
            const LevelMove level = level_move(k, index, 0, p, x);
            if (tape.is_on) {
                record_spot(tape, {0, 0, step.row}, *model, step, row, move.variance, move.rate, move.spot);
                record_level(tape, k, index, 0, SPOT, x, level);
            }
            track(k, index, 0, p, level, tape);
        }
        close_tape(tape);
    }
}

extern "C" __global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS / 4)
    run_basket_paths(float* state, float* results, int by_path, int paths, const Seed* __restrict__ seeds,
                     const Recording* __restrict__ recording, Entry* entries, float* values,
                     const PathTables* __restrict__ tables, const Basket* __restrict__ basket,
                     const Asset* __restrict__ assets, const float* __restrict__ loadings,
                     const float* __restrict__ base, const IndexStep* __restrict__ index_steps,
                     const AssetStep* __restrict__ steps, const Factor* __restrict__ factors,
                     const float* __restrict__ leverage, const float* __restrict__ local_corr,
                     float* scratch) {
    const PathTables& k = *tables;
    const Seed& seed = seeds[blockIdx.y];
    const Particle p = {state + block_number() * k.rows * BLOCK + threadIdx.x, BLOCK};
    const Particle own = thread_scratch(scratch, *basket);
    ThreadOutput output = open_output(results, by_path, paths, k.slots, *recording);
    for (; warp_has_paths(output); output.path += gridDim.x * BLOCK) {
        start_path(k, seed, output.path, p);
        Tape tape = start_tape(k, *recording, entries, values, output.path);
        for (int index = 0;; ++index) {
            run_programs(k, index, p, 1, output, &tape);
            if (index + 1 == recording->end_stop) break;
            open_stop(tape, *recording, index + 1);
            const BasketStep t = at_step(
                {*basket, assets, loadings, base, index_steps, steps, factors, leverage, local_corr}, index);
            draw_basket(t, seed, output.path, p, own);
            advance_basket_path(t, k, index, p, own, tape);
        }
        close_tape(tape);
    }
}

// A warp's own rows of cells, each with what goes to its left node and to its right.
struct WarpCells {
    float* cells;
    int first_row;

    SHARED bool is_live(float size) const { return __any_sync(ALL_LANES, size > 0.0f); }

    SHARED void add(int row, float node, float value) const {
        const int left = int(node), bin = value == 0.0f ? -2 : 2 * left;
        const float right = value * (node - left);
        add_to_bin(cells + size_t(row - first_row) * 2 * ROW, bin, value - right);
        add_to_bin(cells + size_t(row - first_row) * 2 * ROW, bin + 1, right);
    }
};

// blockIdx.y is the sweep. Each warp writes its own `partials`. The first span of a sweep `clears` its
// adjoints.
extern "C" __global__ void __launch_bounds__(BLOCK)
    pull_back(const Entry* __restrict__ entries, float* values, float* adjoints,
              const float* __restrict__ seeds, float* partials, const Span* __restrict__ span, int paths,
              int clears) {
    ThreadOutput output = open_output(partials, 0, paths, span->rows * 2 * ROW, {});
    WarpCells cells = {output.results, span->first_row};
    for (; warp_has_paths(output); output.path += gridDim.x * BLOCK) {
        const Particle all = path_rows(adjoints, output.path, gridDim.y * span->adjoints);
        const Particle own = from_field(all, blockIdx.y * span->adjoints);
        for (int row = 0; clears && row < span->adjoints; ++row) set(own, row, 0.0f);
        const float presence = output.path < paths;
        sweep_back<1>(entries + span->first_entry, span->entries,
                      path_rows(values, output.path, span->values), span->first_value, own, &presence,
                      seeds + size_t(blockIdx.y) * span->seeds, cells);
    }
}

// `sums` is samples × slots, from the `warps` rows that each sample has in `partials`.
extern "C" __global__ void __launch_bounds__(BLOCK)
    total_samples(const float* __restrict__ partials, int warps, int slots, double* sums) {
    const int slot = blockIdx.x * BLOCK + threadIdx.x;
    if (slot >= slots) return;
    double total = 0.0;
    for (int warp = 0; warp < warps; ++warp)
        total += partials[(size_t(blockIdx.y) * warps + warp) * slots + slot];
    sums[size_t(blockIdx.y) * slots + slot] = total;
}
