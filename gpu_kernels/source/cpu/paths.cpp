// The CPU back end's paths. Their arrays are the caller's, with rows of `stride` floats. A call uses one
// thread, and takes a few registers of paths through all its steps, so that they stay in the first cache.

extern "C" {

void advance_paths(float* state, float* tracks, int count, int stride, const Seed* seed,
                   const TrackedStep* tracked, const Scale* scales, const Level* levels,
                   const int* first_level, const Process* process, const Step* steps, const Factor* factors,
                   const float* leverage, int first, int last) {
    [[maybe_unused]] const FlushDenormals flush;
    const Process model = *process;
    Tile tile;
    tile.size = std::min(TILE, PATH_TILE / LANES);
    for (int path = 0; path < count; path += tile.size * LANES) {
        const auto numbers = [&](int i) { return lane_numbers() + (path + i * LANES); };
        const auto at = [&](int i) { return Particle{state + path + i * LANES, size_t(stride)}; };
        const auto tracks_at = [&](int i) { return Particle{tracks + path + i * LANES, size_t(stride)}; };
        for (int index = first; index < last; ++index) {
            const Tracking k = tracking_at({tracked, scales, levels, first_level, 1}, index);
            const Step& step = steps[index];
            tile.draw<1>(at, numbers, *seed, step, model);
            tile.move(at, model, step, factors + size_t(index) * model.factors,
                      leverage + size_t(step.row) * ROW);
            for (int i = 0; i < tile.size; ++i)
                track_asset(k, 0, tracks_at(i), asset_move(model, step, tile.variance[i], tile.spot[i]));
        }
        for (int i = 0; i < tile.size; ++i) set(tracks_at(i), LOG_DISCOUNT_TRACK, get(at(i), LOG_DISCOUNT));
    }
}

void advance_basket_paths(float* state, float* tracks, int count, int stride, const Seed* seed,
                          const TrackedStep* tracked, const Scale* scales, const Level* levels,
                          const int* first_level, const Basket* basket, const Asset* assets,
                          const float* loadings, const float* base, const IndexStep* index_steps,
                          const AssetStep* steps, const Factor* factors, const float* leverage,
                          const float* local_corr, int first, int last) {
    [[maybe_unused]] const FlushDenormals flush;
    Array<Real> memory(SCRATCH_ROWS * (basket->assets + 1));
    const Particle scratch = {reinterpret_cast<float*>(memory.data()), LANES};
    for (int path = 0; path < count; path += LANES) {
        const auto at = [&](float* rows) { return Particle{rows + path, size_t(stride)}; };
        for (int index = first; index < last; ++index) {
            const BasketStep t = at_step(
                {*basket, assets, loadings, base, index_steps, steps, factors, leverage, local_corr}, index);
            const Tracking k = tracking_at({tracked, scales, levels, first_level, basket->assets}, index);
            draw_basket(t, *seed, (Bits)(lane_numbers() + path), at(state), scratch);
            advance_basket_path(t, k, at(state), scratch, at(tracks));
        }
    }
}
}
