// The corrector (Muguruza, section 5): λ² = (σ²_Dupire − rates term) E[D | x] / E[D V | x], from the sums at
// the estimation nodes. The phases run in this order; each may take its nodes in parallel, and must finish
// before the next starts. `extend` follows each phase that fills a Padded row.

constexpr int MARGIN = 3;
constexpr int BANDS = 4;  // of the regression's matrix, from the diagonal up

// Node i is at index MARGIN + i. The margins repeat the end values, so stencils need no special case.
typedef float Padded[ROW];

struct Corrector {
    Padded mass[SUMS];                 // on entry, the sums
    float sharp[2][ESTIMATION_NODES];  // DENSITY and VARIANCE, without the smoothing kernel's blur
    Padded log_variance;
    float equations[BANDS + 1][ESTIMATION_NODES];  // of a step of the regression: its bands, and right side
    float raw_rate_term[ESTIMATION_NODES];
    float trust[ESTIMATION_NODES];  // the pairs of particles that it counts for
    float mean_square;              // of it
    float fits[ESTIMATION_NODES][STIFFNESSES], precisions[ESTIMATION_NODES][STIFFNESSES];
    float misfits[STIFFNESSES];  // −2 log of each fit's likelihood
    Padded ahead[2];             // log E[V | x] and the rates term, at the next step's middle
};

SHARED void extend(float* row) {
    for (int i = 0; i < MARGIN; ++i) {
        row[i] = row[MARGIN];
        row[MARGIN + ESTIMATION_NODES + i] = row[MARGIN + ESTIMATION_NODES - 1];
    }
}

// `record` follows the previous row's in memory.
SHARED const float* previous(const float* record, int which) {
    return record + (which - RECORDS) * ESTIMATION_NODES;
}

SHARED void count_particles(Corrector& c, const Step& step, float* record, int node) {
    const Real width = spacing(step.estimation_nodes, to_real(lane_numbers() + node));
    Real total = splat(0.0f);
    for (int sum = 0; sum < SUMS; ++sum) {
        float* at = c.mass[sum] + MARGIN + node;
        store(at, load(at) * width);
        total += load(at);
    }
    // Later floors would hide an overflowed sum. 0 × ∞ is NaN, which the host checks the records for.
    store(record + POPULATION * ESTIMATION_NODES + node,
          load(c.mass[DENSITY] + MARGIN + node) + 0.0f * total);
    store(c.log_variance + MARGIN + node, load(previous(record, LOG_VARIANCE) + node));
}

// Smoothing by a kernel of width w turns a sum f into f + ½ w² f″. Undoing that leaves an O(w⁴) bias. A sum
// that must stay positive is divided by its blur.
SHARED void deconvolve(Corrector& c, float smoothing_width, int node) {
    const float blur = 0.5f * smoothing_width * smoothing_width;
    for (int sum = 0; sum < RATE_TAIL; ++sum) {
        const float* at = c.mass[sum] + MARGIN + node;
        const Real mass = larger(load(at), splat(0.0f)),
                   beside = larger(load(at - 1) + load(at + 1), splat(0.0f));
        store(c.sharp[sum] + node, mass * (mass / (mass + blur * (beside - 2.0f * mass) + 1e-30f)));
    }
    const float* at = c.mass[RATE_TAIL] + MARGIN + node;
    const Real tail = load(at) - blur * (load(at - 1) - 2.0f * load(at) + load(at + 1));
    const Real density = load(c.sharp[DENSITY] + node);
    store(c.raw_rate_term + node, 2.0f * tail * density / (density * density + 1.0f));  // 0 at an empty node
}

// Adds one term ½ stiffness (stencil · f)² to the equation of the node at `place` in the stencil.
template <int SIZE>
SHARED void penalise(const float (&stencil)[SIZE], int place, Real stiffness, const float* f, Index node,
                     Real* equation) {
    const auto fits = (node >= place) & (node - place + SIZE <= ESTIMATION_NODES);
    const Real weight = fits ? stiffness * stencil[place] : splat(0.0f);
    for (int k = 0; k < SIZE; ++k) {
        equation[BANDS] -= weight * stencil[k] * (load(f + k - place) - load(f));
        if (k >= place) equation[k - place] += weight * stencil[k];
    }
}

// With n and v a node's sums of density and variance, f = log E[V | x] minimises
//   Σ (v exp(−f) + n f) + ½ Σ (POOLED_PARTICLES Δf)² / (1 + n) + ½ SHAPE_STIFFNESS Σ (Δ³f)²
// So Σ v exp(−f) = Σ n: however it is smoothed, the particles' variance is on average the market's. The first
// penalty makes f flat beyond the last particles. Newton's steps start from the last row. They take the mean
// of the curvatures here and at a node's own minimum, with which a lone node converges at third order and
// never moves by more than 2.
SHARED void linearise_regression(Corrector& c, float smoothing_width, int node) {
    const float* f = c.log_variance + MARGIN + node;
    const Real count = load(c.sharp[DENSITY] + node),
               implied = load(c.sharp[VARIANCE] + node) * exponential(-load(f));
    const float slope[] = {-1.0f, 1.0f}, shape[] = {-1.0f, 3.0f, -3.0f, 1.0f};
    Real equation[BANDS + 1] = {0.5f * (count + implied) + LEAST_CURVATURE};
    equation[BANDS] = implied - count;
    const Index number = lane_numbers() + node;
    for (int place = 0; place < 2; ++place) {
        const float* counts = c.mass[DENSITY] + MARGIN + node - place;
        const Real between = 0.5f * (load(counts) + load(counts + 1));
        penalise(slope, place, POOLED_PARTICLES * POOLED_PARTICLES / (1.0f + between), f, number, equation);
    }
    for (int place = 0; place < 4 && smoothing_width > 0.0f; ++place)
        penalise(shape, place, splat(SHAPE_STIFFNESS), f, number, equation);
    for (int k = 0; k <= BANDS; ++k) store(c.equations[k] + node, equation[k]);
}

// Gaussian elimination. `taken` is what the earlier nodes take off the next three equations.
SHARED void step_regression(Corrector& c) {
    float taken[BANDS][BANDS + 1] = {}, later[BANDS] = {};
    for (int node = 0; node < ESTIMATION_NODES; ++node) {
        float own[BANDS + 1];
        for (int k = 0; k <= BANDS; ++k) own[k] = c.equations[k][node] - taken[0][k];
        const float inverse = 1.0f / own[0];
        for (int k = 1; k <= BANDS; ++k) c.equations[k][node] = own[k] * inverse;
        for (int ahead = 1; ahead < BANDS; ++ahead) {
            const float share = own[ahead] * inverse;
            for (int k = 0; ahead + k < BANDS; ++k)
                taken[ahead - 1][k] = taken[ahead][k] + share * own[ahead + k];
            taken[ahead - 1][BANDS] = taken[ahead][BANDS] + share * own[BANDS];
        }
    }
    for (int node = ESTIMATION_NODES - 1; node >= 0; --node) {
        later[0] = c.equations[BANDS][node];
        for (int k = BANDS - 1; k > 0; --k) {
            later[0] -= c.equations[k][node] * later[k];
            later[k] = later[k - 1];
        }
        c.log_variance[MARGIN + node] += later[0];
    }
}

// A leverage row holds for a whole step, so for second order in time the estimates are extrapolated linearly
// to the next midpoint: now + lead (now − previous).
SHARED void keep_estimate(Corrector& c, const Step& step, float* record, int which, int node, Real now) {
    store(record + which * ESTIMATION_NODES + node, now);
    store(c.ahead[which - LOG_VARIANCE] + MARGIN + node,
          now + step.lead * (now - load(previous(record, which) + node)));
}

SHARED void keep_variance(Corrector& c, const Step& step, float* record, int node) {
    const Real estimate = larger(load(c.log_variance + MARGIN + node), logarithm(splat(VARIANCE_FLOOR)));
    keep_estimate(c, step, record, LOG_VARIANCE, node, estimate);
}

// The rates term can be several times what it leaves to the leverage, and at a node of n pairs its noise
// is 1 / √n of it. It is flat on a flat smile and has a sharp peak on a steep one, so no fixed smoothing
// serves. It is taken to be a random walk across the nodes, whose steps are as large as the noise of
// `stiffness` pairs. The result is the mean of the fits under each stiffness, weighted by likelihood.
SHARED void weigh_rate_term(Corrector& c) {
    const float* count = c.mass[DENSITY] + MARGIN;
    float total = 0.0f, below = 0.0f, trusted = 0.0f, squares = 0.0f;
    for (int node = 0; node < ESTIMATION_NODES; ++node) total += count[node];
    const float few = 1e-9f + WING_SHARE * total;
    for (int node = 0; node < ESTIMATION_NODES; below += count[node++]) {
        // A tail sum rests on the few particles beyond its node, and is noisier than n says.
        const float beyond = below + count[node] < total - below ? below + count[node] : total - below;
        trusted += c.trust[node] =
            1e-6f + 0.5f * count[node] * (beyond * beyond / (few * few + beyond * beyond));
        squares += c.trust[node] * c.raw_rate_term[node] * c.raw_rate_term[node];
    }
    c.mean_square = squares / trusted;
}

// Kalman's filter and smoother, for the stiffnesses from `first` on.
SHARED void fit_rate_term(Corrector& c, int first) {
    if (c.mean_square == 0.0f) return;
    const Real stiffness = LEAST_STIFFNESS * power_of_two(1.66096405f * to_real(lane_numbers() + first));
    Real fit = splat(c.raw_rate_term[0]), precision = splat(c.trust[0]), misfit = splat(0.0f);
    for (int node = 1; node < ESTIMATION_NODES; ++node) {
        store(c.fits[node - 1] + first, fit);
        store(c.precisions[node - 1] + first, precision);
        const Real carried = precision * stiffness / (precision + stiffness),
                   miss = c.raw_rate_term[node] - fit;
        precision = carried + c.trust[node];
        const Real gain = c.trust[node] / precision;
        misfit += logarithm(precision / carried) + miss * miss * carried * gain / (c.mean_square + 1e-30f);
        fit += gain * miss;
    }
    store(c.misfits + first, misfit);
    store(c.fits[ESTIMATION_NODES - 1] + first, fit);
    for (int node = ESTIMATION_NODES - 2; node >= 0; --node) {
        const Real own = load(c.fits[node] + first);
        fit = own + (fit - own) * stiffness / (stiffness + load(c.precisions[node] + first));
        store(c.fits[node] + first, fit);
    }
}

SHARED void average_rate_fits(Corrector& c, const Step& step, float* record, int first) {
    constexpr int WIDTH = sizeof(Real) / sizeof(float);
    if (c.mean_square == 0.0f) return keep_estimate(c, step, record, RATE_TERM, first, splat(0.0f));
    float least = c.misfits[0], likelihoods[STIFFNESSES], total = 0.0f, terms[WIDTH] = {};
    for (const float misfit : c.misfits) least = misfit < least ? misfit : least;
    for (int k = 0; k < STIFFNESSES; k += WIDTH)
        store(likelihoods + k, exponential(larger(0.5f * (least - load(c.misfits + k)), splat(-60.0f))));
    for (int k = 0; k < STIFFNESSES; ++k) {
        total += likelihoods[k];
        for (int i = 0; i < WIDTH; ++i) terms[i] += likelihoods[k] * c.fits[first + i][k];
    }
    keep_estimate(c, step, record, RATE_TERM, first, load(terms) / total);
}

// Even leverage nodes are estimation nodes. Odd ones take the cubic through the four around them.
SHARED Real at_nodes(const float* row, Index node) {
    const Index left = MARGIN + (node >> 1);
    const Real here = gather(row, left);
    const Real between =
        0.5625f * (here + gather(row, left + 1)) - 0.0625f * (gather(row, left - 1) + gather(row, left + 2));
    return ((node & 1) != 0) & (node < NODES) ? between : here;
}

SHARED void set_leverage(const Corrector& c, const Step& step, const float* local_variance, float* row,
                         int first) {
    const Index node = lane_numbers() + first;
    const Real target = load(local_variance + first);
    const Real left = larger(target - at_nodes(c.ahead[1], node), RATE_FLOOR * target);
    store(row + first, root(left / step.next_level) * exponential(-0.5f * at_nodes(c.ahead[0], node)));
}
