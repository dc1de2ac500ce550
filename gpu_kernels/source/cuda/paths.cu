// Paths for pricing. A thread takes one path through all the steps of a launch. Rows have `stride` floats.

extern "C" __global__ void __launch_bounds__(BLOCK)
    advance_paths(float* state, float* tracks, int count, int stride, const Seed* __restrict__ seed,
                  const TrackedStep* __restrict__ tracked, const Scale* __restrict__ scales,
                  const Level* __restrict__ levels, const int* __restrict__ first_level,
                  const Process* __restrict__ model, const Step* __restrict__ steps,
                  const Factor* __restrict__ factors, const float* __restrict__ leverage, int first,
                  int last) {
    const int path = blockIdx.x * BLOCK + threadIdx.x;
    if (path >= count) return;
    const Particle p = {state + path, size_t(stride)}, own = {tracks + path, size_t(stride)};
    for (int index = first; index < last; ++index) {
        const Tracking k = tracking_at({tracked, scales, levels, first_level, 1}, index);
        const Step& step = steps[index];
        const Normals n = draw_asset(*seed, *model, step, path, p);
        const VarianceMove v = move_variance(*model, step, factors + size_t(index) * model->factors, p, n);
        const RateMove rate = move_rate(*model, step.rate, p, n);
        const SpotMove spot = move_spot(step.nodes, leverage + size_t(step.row) * ROW, p, v, rate, n.z[3]);
        track_asset(k, 0, own, asset_move(*model, step, v, spot));
    }
    set(own, LOG_DISCOUNT_TRACK, get(p, LOG_DISCOUNT));
}

extern "C" __global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS / 2)
    advance_basket_paths(float* state, float* tracks, int count, int stride, const Seed* __restrict__ seed,
                         const TrackedStep* __restrict__ tracked, const Scale* __restrict__ scales,
                         const Level* __restrict__ levels, const int* __restrict__ first_level,
                         const Basket* __restrict__ basket, const Asset* __restrict__ assets,
                         const float* __restrict__ loadings, const float* __restrict__ base,
                         const IndexStep* __restrict__ index_steps, const AssetStep* __restrict__ steps,
                         const Factor* __restrict__ factors, const float* __restrict__ leverage,
                         const float* __restrict__ local_corr, float* scratch, int first, int last) {
    const int path = blockIdx.x * BLOCK + threadIdx.x;
    if (path >= count) return;
    const size_t row = stride;
    const Particle own = thread_scratch(scratch, *basket);
    for (int index = first; index < last; ++index) {
        const BasketStep t = at_step(
            {*basket, assets, loadings, base, index_steps, steps, factors, leverage, local_corr}, index);
        const Tracking k = tracking_at({tracked, scales, levels, first_level, t.basket.assets}, index);
        draw_basket(t, *seed, path, {state + path, row}, own);
        advance_basket_path(t, k, {state + path, row}, own, {tracks + path, row});
    }
}
