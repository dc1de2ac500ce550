// The CPU's work between steps: the corrector, and the sums of hedge gains and payoffs.

template <int COUNT>
SHARED void sum_over_chunks(const float* partial_sums, int chunks, double (&sums)[COUNT]) {
    std::fill_n(sums, COUNT, 0.0);
    for (int chunk = 0; chunk < chunks; ++chunk)
        for (int i = 0; i < COUNT; ++i) sums[i] += partial_sums[size_t(chunk) * COUNT + i];
}

// All of the corrector's phases but the last.
static void estimate_midstep(Corrector& c, const Step& step, float smoothing_width, float* record) {
    for (int node = 0; node < ESTIMATION_NODES; node += LANES) count_particles(c, step, record, node);
    for (float* row : c.mass) extend(row);
    extend(c.log_variance);
    for (int node = 0; node < ESTIMATION_NODES; node += LANES) deconvolve(c, smoothing_width, node);
    for (int newton_step = 0; newton_step < NEWTON_STEPS; ++newton_step) {
        for (int node = 0; node < ESTIMATION_NODES; node += LANES)
            linearise_regression(c, smoothing_width, node);
        step_regression(c);
    }
    for (int node = 0; node < ESTIMATION_NODES; node += LANES) keep_variance(c, step, record, node);
    weigh_rate_term(c);
    for (int first = 0; first < STIFFNESSES; first += LANES) fit_rate_term(c, first);
    for (int node = 0; node < ESTIMATION_NODES; node += LANES) average_rate_fits(c, step, record, node);
    for (float* row : c.ahead) extend(row);
}

// Four histograms, so that consecutive lanes in one bin do not wait for each other's stores. An entry holds
// the gains of a bin and of the one above it, and takes both in one addition.
struct GainsByBin {
    typedef float Two __attribute__((vector_size(8)));
    Two gains[4][ESTIMATION_NODES] = {};

    void add(const Hedge* hedges, const Real* presence, int count) {
        Index bins[TILE];
        float parts[TILE][LANES][2];
        for (int i = 0; i < count; ++i) {
            const Real whole = presence[i] * hedges[i].gain, upper = presence[i] * upper_gain(hedges[i]);
            bins[i] = lower_bin(hedges[i]);
            for (int lane = 0; lane < LANES; ++lane)
                parts[i][lane][0] = whole[lane] - upper[lane], parts[i][lane][1] = upper[lane];
        }
        for (int i = 0; i < count; ++i)
            for (int lane = 0; lane < LANES; ++lane)
                gains[lane % 4][bins[i][lane]] += Two{parts[i][lane][0], parts[i][lane][1]};
    }

    void add_to(double* total) const {
        for (int bin = 0; bin < ESTIMATION_NODES - 1; ++bin) {
            const Two sum = gains[0][bin] + gains[1][bin] + gains[2][bin] + gains[3][bin];
            total[bin] += sum[0];
            total[bin + 1] += sum[1];
        }
    }
};

// For the spot whose fields start at `first_field`; `sums` is batches × strikes.
static void add_payoffs(Pool& pool, Particles& particles, const Process& model, int first_field,
                        const float* strikes, int count, double* sums) {
    pool.for_each_chunk([&](int batch) {
        constexpr int SPAN = 64;  // registers summed in single precision before the sum is widened
        Real spot[SPAN], mass[SPAN];
        for (int first = 0; first < particles.registers; first += SPAN) {
            const int size = std::min(SPAN, particles.registers - first);
            for (int i = 0; i < size; ++i) {
                const Particle p = particles.at(batch, first + i, first_field);
                spot[i] = exponential(get(p, SPOT));
                mass[i] = discount(model, p) * particles.presence(batch, first + i);
            }
            for (int k = 0; k < count; ++k) {
                Real total = {};
                for (int i = 0; i < size; ++i) total += mass[i] * payoff(spot[i], strikes[k]);
                for (int lane = 0; lane < LANES; ++lane) sums[size_t(batch) * count + k] += total[lane];
            }
        }
    });
}
