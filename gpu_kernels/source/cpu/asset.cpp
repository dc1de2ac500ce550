// The CPU back end's entry points for one asset. A chunk takes the steps from `first` to `last` one after
// another, while it is in the cache.

struct CpuSystem : Allocated {
    const Process model;
    const Step* steps;
    const Factor* factors;
    float* leverage;
    const Seed seed;
    Particles particles;
    Pool pool;

    // Moves one chunk, and calls `visit` on each tile.
    template <class Visit>
    void diffuse(int chunk, int index, Visit visit) {
        const Process local_model = model;  // local copies, which no store can alias
        const Step step = steps[index];
        Tile tile;
        for (int first = 0; first < particles.registers; first += TILE) {
            const auto at = [&](int i) { return particles.at(chunk, first + i); };
            const auto pairs = [&](int i) { return particles.pairs(chunk, first + i); };
            tile.size = std::min(TILE, particles.registers - first);
            tile.draw<2>(at, pairs, seed, step, local_model);
            for (int i = 0; i < tile.size; i += 2)
                tile.normals[i + 1] = antithetic_normals(local_model, tile.normals[i]);
            tile.move(at, local_model, step, factors + size_t(index) * model.factors,
                      leverage + size_t(step.row) * ROW);
            visit(tile, first);
        }
    }

    template <int ESTIMATOR, int RATES>
    void weigh(int chunk, int index, float smoothing_width, float* sums) {
        const Step& step = steps[index];
        const NodeWindows nodes(step.estimation_nodes, ESTIMATOR);
        Accumulator<ESTIMATOR, RATES> accumulator(step.estimation_nodes, nodes);
        diffuse(chunk, index, [&](const Tile& tile, int first) {
            ConditionalGaussian laws[TILE];
            for (int i = 0; i < tile.size; ++i) {
                laws[i] =
                    conditional_law(model, step, ESTIMATOR, smoothing_width, particles.at(chunk, first + i),
                                    tile.variance[i], tile.rate[i], tile.spot[i], tile.normals[i]);
                laws[i].mass *= particles.presence(chunk, first + i) *
                                particle_weight(seed, particles.pairs(chunk, first + i));
            }
            accumulator.add(laws, tile.size);
        });
        accumulator.write(sums);
    }

    void hedge_step(int batch, int index, double* hedge_gains) {
        const Step& step = steps[index];
        GainsByBin gains;
        diffuse(batch, index, [&](const Tile& tile, int first) {
            Hedge hedges[TILE];
            Real presence[TILE];
            for (int i = 0; i < tile.size; ++i) {
                hedges[i] = hedge(model, step.estimation_nodes, particles.at(batch, first + i),
                                  tile.variance[i], tile.rate[i], tile.spot[i], tile.normals[i]);
                presence[i] = particles.presence(batch, first + i);
            }
            gains.add(hedges, presence, tile.size);
        });
        gains.add_to(hedge_gains + (size_t(step.period) * BATCHES + batch) * ESTIMATION_NODES);
    }
};

extern "C" {

// Null if the memory or the threads cannot be had.
CpuSystem* create_system(const Process* model, const Step* steps, const Factor* factors, float* leverage,
                         const Seed* seed, int count, int chunks, int threads) {
    auto* system = new CpuSystem{{},
                                 *model,
                                 steps,
                                 factors,
                                 leverage,
                                 *seed,
                                 Particles(count, chunks, model->fields),
                                 Pool(threads, chunks)};
    if (!keep_if_ready(system)) return nullptr;
    if (model->factors) system->particles.fill(FACTORS, model->start);
    return system;
}

void destroy_system(CpuSystem* system) { delete system; }

void predict(CpuSystem* system, int first, int last, int estimator, float smoothing_width,
             float* partial_sums) {
    static constexpr decltype(&CpuSystem::weigh<EXACT, 0>) variants[][3] = {
        {&CpuSystem::weigh<EXACT, 0>, &CpuSystem::weigh<EXACT, 1>, &CpuSystem::weigh<EXACT, 2>},
        {&CpuSystem::weigh<LOGNORMAL, 0>, &CpuSystem::weigh<LOGNORMAL, 1>, &CpuSystem::weigh<LOGNORMAL, 2>},
        {&CpuSystem::weigh<QUARTIC, 0>, &CpuSystem::weigh<QUARTIC, 1>, &CpuSystem::weigh<QUARTIC, 2>}};
    const auto weigh = variants[estimator][system->model.rates];
    system->pool.for_each_chunk([&](int chunk) {
        for (int index = first; index <= last; ++index)
            if (system->steps[index].diffuses_only) system->diffuse(chunk, index, [](const Tile&, int) {});
            else
                (system->*weigh)(chunk, index, smoothing_width,
                                 partial_sums + chunk * SUMS * ESTIMATION_NODES);
    });
}

void correct(CpuSystem* system, int index, float smoothing_width, const float* partial_sums,
             const float* local_variance, float* records) {
    const Step& step = system->steps[index];
    const size_t next = step.row + 1;
    double sums[SUMS * ESTIMATION_NODES];
    sum_over_chunks(partial_sums, system->particles.chunks, sums);
    Corrector c;
    for (int sum = 0; sum < SUMS; ++sum)
        std::copy_n(sums + sum * ESTIMATION_NODES, ESTIMATION_NODES, c.mass[sum] + MARGIN);
    estimate_midstep(c, step, smoothing_width, records + next * RECORDS * ESTIMATION_NODES);
    for (int node = 0; node < ROW; node += LANES)
        set_leverage(c, step, local_variance + next * ROW, system->leverage + next * ROW, node);
}

int simd_lanes() { return LANES; }

void advance(CpuSystem* system, int first, int last, double* hedge_gains) {
    system->pool.for_each_chunk([&](int batch) {
        for (int index = first; index <= last; ++index) system->hedge_step(batch, index, hedge_gains);
    });
}

void sum_payoffs(CpuSystem* system, const float* strikes, int count, double* sums) {
    add_payoffs(system->pool, system->particles, system->model, 0, strikes, count, sums);
}
}
