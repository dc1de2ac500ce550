// A calibration step is three launches: predict, total_rows and correct.

// Diffuses the particles over step `index` and weighs them. Each block writes one row of `partials`.
extern "C" __global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS)
    predict(float* state, long long count, long long group_pairs, const Seed* __restrict__ seed,
            const Process* __restrict__ model, const Step* __restrict__ steps,
            const Factor* __restrict__ factors, const float* __restrict__ leverage, int index, int estimator,
            float smoothing_width, float* partials) {
    __shared__ Stage stage;
    __shared__ WarpLaws laws[WARPS];
    __shared__ float by_warp[WARPS][SUMS * ESTIMATION_NODES];
    const int warp = threadIdx.x / WARP;
    stage.fill(*model, steps[index], leverage);
    for (int column = threadIdx.x % WARP; column < SUMS * ESTIMATION_NODES; column += WARP)
        by_warp[warp][column] = 0.0f;
    __syncthreads();

    const Particles particles = {state, count, group_pairs, stage.model.fields};
    factors += size_t(index) * stage.model.factors;
    WarpAccumulator accumulator(laws[warp], stage.step.estimation_nodes, estimator, stage.model.rates);
    for (int tile = blockIdx.x; tile < particles.tiles(); tile += gridDim.x) {
        Normals normals =
            draw_asset(*seed, stage.model, stage.step, Bits(particles.pair(tile)), particles.at(tile, 0));
#pragma unroll 1
        for (int antithetic = 0; antithetic < 2;
             ++antithetic, normals = antithetic_normals(stage.model, normals)) {
            const bool present = particles.holds(tile, antithetic);
            ConditionalGaussian law = {};
            if (present) {
                const Particle p = particles.at(tile, antithetic);
                const Move move = move_particle(stage.model, stage.step, factors, stage.row, p, normals);
                law = conditional_law(stage.model, stage.step, estimator, smoothing_width, p, move.variance,
                                      move.rate, move.spot, normals);
                law.mass *= particle_weight(*seed, Index(particles.pair(tile)));
            }
            if (!stage.step.diffuses_only) accumulator.add(law, present);
        }
    }

    accumulator.add_to(by_warp[warp]);
    __syncthreads();
    for (int column = threadIdx.x; column < SUMS * ESTIMATION_NODES; column += BLOCK)
        partials[size_t(blockIdx.x) * SUMS * ESTIMATION_NODES + column] = sum_over_warps(by_warp, column);
}

// The phases of corrector.h up to the leverage, by a whole block. Thread i has put node i's sums in `c.mass`.
SHARED void estimate_midstep(Corrector& c, const Step& step, float smoothing_width, float* record) {
    const int me = threadIdx.x;
    const bool has_node = me < ESTIMATION_NODES;
    if (has_node) count_particles(c, step, record, me);
    __syncthreads();
    if (me <= SUMS) extend(me < SUMS ? c.mass[me] : c.log_variance);
    __syncthreads();
    if (has_node) deconvolve(c, smoothing_width, me);
    __syncthreads();
    for (int newton_step = 0; newton_step < NEWTON_STEPS; ++newton_step) {
        if (has_node) linearise_regression(c, smoothing_width, me);
        __syncthreads();
        if (me == 0) step_regression(c);
        __syncthreads();
    }
    if (has_node) keep_variance(c, step, record, me);
    if (me == 0) weigh_rate_term(c);
    __syncthreads();
    if (me < STIFFNESSES) fit_rate_term(c, me);
    __syncthreads();
    if (has_node) average_rate_fits(c, step, record, me);
    __syncthreads();
    if (me < 2) extend(c.ahead[me]);
    __syncthreads();
}

// One block, with one thread per node, writes the leverage row that follows step `index`.
extern "C" __global__ void __launch_bounds__(ROW)
    correct(const Step* __restrict__ steps, int index, float smoothing_width, const float* __restrict__ sums,
            const float* __restrict__ local_variance, float* leverage, float* records) {
    __shared__ Corrector c;
    const size_t next = steps[index].row + 1;
    if (threadIdx.x < ESTIMATION_NODES)
        for (int sum = 0; sum < SUMS; ++sum)
            c.mass[sum][MARGIN + threadIdx.x] = sums[sum * ESTIMATION_NODES + threadIdx.x];
    estimate_midstep(c, steps[index], smoothing_width, records + next * RECORDS * ESTIMATION_NODES);
    set_leverage(c, steps[index], local_variance + next * ROW, leverage + next * ROW, threadIdx.x);
}
