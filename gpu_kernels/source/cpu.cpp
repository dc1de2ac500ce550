// The CPU back end's entry points.

struct Engine {
    const Dynamics model;
    const Step* steps;
    const Factor* factors;
    float* leverage;
    const Seed seed;
    Swarm swarm;
    Pool pool;

    // Moves one chunk, and shows each tile to `visit`.
    template <class Visit>
    void diffuse(int chunk, int index, Visit visit) {
        const Dynamics local_model = model;  // copies, which the compiler knows that no store can change
        const Step step = steps[index];
        Tile tile;
        for (int first = 0; first < swarm.registers; first += TILE) {
            tile.draw(swarm, chunk, first, seed, index, model.normals);
            tile.move(swarm, chunk, first, local_model, step, factors + size_t(index) * model.factors,
                      leverage + size_t(step.row) * ROW);
            visit(tile, first);
        }
    }

    template <int ESTIMATOR, bool RATES>
    void predict(int index, float site_width, float* partial_sums) {
        const Step& step = steps[index];
        const SiteRow sites(step.sites, ESTIMATOR);
        pool.for_each_chunk([&](int chunk) {
            Tally<ESTIMATOR, RATES> tally(step.sites, sites);
            diffuse(chunk, index, [&](const Tile& tile, int first) {
                Cloud clouds[TILE];
                for (int i = 0; i < tile.size; ++i) {
                    clouds[i] = make_cloud(model, step, ESTIMATOR, site_width, swarm.at(chunk, first + i),
                                           tile.variance[i], tile.rate[i], tile.spot[i], tile.normals[i]);
                    clouds[i].mass *= swarm.presence(chunk, first + i);
                }
                tally.add(clouds, tile.size);
            });
            tally.write(partial_sums + chunk * SUMS * SITES);
        });
    }
};

extern "C" {

// Null if the memory or the threads cannot be had.
Engine* create_engine(const Dynamics* model, const Step* steps, const Factor* factors, float* leverage,
                      const Seed* seed, int particles, int chunks, int threads) try {
    Engine* engine = new Engine{*model, steps, factors, leverage, *seed,
                                Swarm(particles, chunks, FACTORS + model->factors), Pool(threads, chunks)};
    if (model->factors) engine->swarm.fill(FACTORS, model->start);
    return engine;
} catch (const std::exception&) {
    return nullptr;
}

void destroy_engine(Engine* engine) { delete engine; }

void predict(Engine* engine, int index, int estimator, float site_width, float* partial_sums) {
    static constexpr decltype(&Engine::predict<EXACT, false>) variants[][2] = {
        {&Engine::predict<EXACT, false>, &Engine::predict<EXACT, true>},
        {&Engine::predict<LOGNORMAL, false>, &Engine::predict<LOGNORMAL, true>},
        {&Engine::predict<QUARTIC, false>, &Engine::predict<QUARTIC, true>}};
    (engine->*variants[estimator][engine->model.has_rates])(index, site_width, partial_sums);
}

void correct(Engine* engine, int index, float site_width, const float* partial_sums, const float* local_variance,
             float* records) {
    const Step& step = engine->steps[index];
    const size_t next = index + 1;
    float* record = records + next * RECORDS * SITES;
    double sums[SUMS * SITES] = {};
    for (int chunk = 0; chunk < engine->swarm.chunks; ++chunk)
        for (int i = 0; i < SUMS * SITES; ++i) sums[i] += partial_sums[chunk * SUMS * SITES + i];
    Corrector c = {};
    for (int i = 0; i < SUMS * SITES; ++i) c.mass[i / SITES][MARGIN + i % SITES] = float(sums[i]);

    for (int site = 0; site < SITES; site += LANES) count_particles(c, step, site);
    for (int sum = 0; sum < SUMS; ++sum) extend(c.mass[sum]);
    for (int site = 0; site < SITES; site += LANES) sharpen(c, site_width, site);
    for (int sum = 0; sum < SUMS; ++sum) pool_neighbours(c, sum);
    for (int site = 0; site < SITES; site += LANES) take_ratios(c, step, record, site);
    for (float* row : c.ahead) extend(row);
    for (int site = 0; site < SITES; site += LANES) smooth_rate_term(c, site);
    extend(c.rate_term);
    for (int node = 0; node < ROW; node += LANES)
        set_leverage(c, step, local_variance + next * ROW, engine->leverage + next * ROW, node);
}

int simd_lanes() { return LANES; }

// The step alone, for benchmarks.
void diffuse(Engine* engine, int index) {
    engine->pool.for_each_chunk([&](int chunk) { engine->diffuse(chunk, index, [](const Tile&, int) {}); });
}

void advance(Engine* engine, int index, double* hedge_gains) {
    const Step& step = engine->steps[index];
    Swarm& swarm = engine->swarm;
    engine->pool.for_each_chunk([&](int batch) {
        // One histogram a lane in turn, so that neighbours in one bin do not wait for each other.
        float gains[4][SITES] = {};
        engine->diffuse(batch, index, [&](const Tile& tile, int first) {
            Hedge hedges[TILE];
            for (int i = 0; i < tile.size; ++i) {
                hedges[i] = hedge(engine->model, step.sites, swarm.at(batch, first + i), tile.rate[i], tile.spot[i]);
                hedges[i].gain *= swarm.presence(batch, first + i);
            }
            for (int i = 0; i < tile.size; ++i)
                for (int lane = 0; lane < LANES; ++lane) gains[lane % 4][hedges[i].bin[lane]] += hedges[i].gain[lane];
        });
        double* total = hedge_gains + (size_t(step.period) * BATCHES + batch) * SITES;
        for (int bin = 0; bin < SITES; ++bin) total[bin] += gains[0][bin] + gains[1][bin] + gains[2][bin] + gains[3][bin];
    });
}

void sum_payoffs(Engine* engine, const float* strikes, int count, double* sums) {
    Swarm& swarm = engine->swarm;
    engine->pool.for_each_chunk([&](int batch) {
        constexpr int SPAN = 64;  // registers summed in single precision before the sum is widened
        Real spot[SPAN], mass[SPAN];
        for (int first = 0; first < swarm.registers; first += SPAN) {
            const int size = std::min(SPAN, swarm.registers - first);
            for (int i = 0; i < size; ++i) {
                const Particle p = swarm.at(batch, first + i);
                spot[i] = exponential(get(p, SPOT));
                mass[i] = discount(engine->model, p) * swarm.presence(batch, first + i);
            }
            for (int k = 0; k < count; ++k) {
                Real total = {};
                for (int i = 0; i < size; ++i) total += mass[i] * payoff(spot[i], strikes[k]);
                for (int lane = 0; lane < LANES; ++lane) sums[size_t(batch) * count + k] += total[lane];
            }
        }
    });
}
}
