// The `SmileKernel` of smiles.py. It is in double precision, as a search compares its prices to ten digits.

constexpr int DOUBLES = LANES / 2;
constexpr int STEPS_AT_ONCE = SMILE_BLOCK;
typedef double Double __attribute__((vector_size(8 * DOUBLES)));
typedef unsigned long long DoubleBits __attribute__((vector_size(8 * DOUBLES)));

// Within 1e-12. It is never 0 or infinite.
SHARED Double exponential(Double x) {
    constexpr double ROUNDER = 6755399441055744.0;  // adding it leaves a whole number in the lowest bits
    x = x < -700.0 ? Double{} - 700.0 : x > 700.0 ? Double{} + 700.0 : x;
    const Double rounded = x * 1.4426950408889634 + ROUNDER,
                 rest = x - (rounded - ROUNDER) * 0.6931471805599453;
    Double series = {};
    for (const double factorial : {3628800, 362880, 40320, 5040, 720, 120, 24, 6, 2, 1, 1})
        series = series * rest + 1.0 / factorial;
    return (Double)((DoubleBits)series + ((DoubleBits)rounded << 52));
}

// Φ(z), given exp(−z² / 2). The lesser tail is within 1e-10 of itself.
SHARED Double normal_cdf(Double z, Double bell) {
    constexpr double SERIES[] = {-2.4134897103067e-08, 7.9471395414051e-07,  2.6793660860373e-08,
                                 -7.8785540495119e-06, -3.7588610114862e-07, 5.7121935395799e-05,
                                 3.3297878975643e-05,  -4.0744710739986e-04, -8.6991544334368e-04,
                                 1.8849942668203e-03,  1.5099143033286e-02,  4.6630469338698e-02,
                                 9.6784350203819e-02,  1.5197416036371e-01,  1.8882128260394e-01};
    const Double t = 1.0 / (1.0 + 0.25 * (z < 0.0 ? -z : z)), u = 2.0 * t - 1.0;
    Double tail = {};
    for (const double coefficient : SERIES) tail = tail * u + coefficient;
    tail *= t * bell;
    return z < 0.0 ? tail : 1.0 - tail;
}

SHARED double sum_of_lanes(Double x) {
    double sum = 0.0;
    for (int lane = 0; lane < DOUBLES; ++lane) sum += x[lane];
    return sum;
}

struct Moments {
    Double log_forward, variance;
};

// One register of paths. The first model is the base, and the others are changes to it.
template <int DRIVERS>
struct SmilePaths {
    static constexpr int TERMS = DRIVERS + 2;
    static constexpr int BEFORE = STEPS_AT_ONCE * DRIVERS;  // normals of 0, for the steps before the first
    int steps;
    const double *level, *loads, *weights;
    Double normals[BEFORE + MOST_DRAWS], log_vols[MOST_DRAWS];
    Double* vols;

    Double normal(int step, int driver) const { return normals[BEFORE + step * DRIVERS + driver]; }

    // `all_vols` has a row of steps for each register.
    void start(const double* all_normals, Double* all_vols, int first_path) {
        const int draws = steps * DRIVERS, within = first_path % SMILE_BLOCK;
        const double* own = all_normals + size_t(first_path - within) * draws + within;
        for (int draw = 0; draw < draws; ++draw)
            std::memcpy(normals + BEFORE + draw, own + draw * SMILE_BLOCK, sizeof(Double));
        vols = all_vols + size_t(first_path / DOUBLES) * steps;
    }

    void set_vols() {
        convolve(0);
        for (int step = 0; step < steps; ++step) vols[step] = exponential(log_vols[step]);
    }

    // Sets `log_vols`, several steps at a time. A change of correlation has no loads.
    void convolve(int model) {
        const double* own = loads + model * steps * DRIVERS;
        const bool has_loads =
            std::any_of(own, own + steps * DRIVERS, [](double load) { return load != 0.0; });
        for (int first = 0; first < steps; first += STEPS_AT_ONCE) {
            Double sums[STEPS_AT_ONCE] = {};
            for (int lag = 0; has_loads && lag < first + STEPS_AT_ONCE; ++lag)
                for (int driver = 0; driver < DRIVERS; ++driver)
                    for (int i = 0; i < STEPS_AT_ONCE; ++i)
                        sums[i] += own[lag * DRIVERS + driver] * normal(first + i - lag, driver);
            for (int i = 0; i < STEPS_AT_ONCE; ++i)
                log_vols[first + i] = sums[i] + level[model * steps + first + i];
        }
    }

    // What a step adds to the moments. With a `power` of 2 it is the derivative of that by the log vol.
    Moments added(int model, int step, double power = 1.0) const {
        Double moments[2];
        for (int moment = 0; moment < 2; ++moment) {
            const double* own = weights + ((model * steps + step) * 2 + moment) * TERMS;
            Double sum = own[DRIVERS] + power * own[DRIVERS + 1] * vols[step];
            for (int driver = 0; driver < DRIVERS; ++driver) sum += own[driver] * normal(step, driver);
            moments[moment] = sum * vols[step];
        }
        return {moments[0], moments[1]};
    }

    Moments total(int model) const {
        Moments sum = {};
        for (int step = 0; step < steps; ++step) {
            const Moments part = added(model, step);
            sum.log_forward += part.log_forward, sum.variance += part.variance;
        }
        return sum;
    }

    // The moments, the effect of each change, and the derivatives by each level.
    void differentiate(int models, Moments* rows) {
        Moments* by_level = rows + models;
        for (int step = 0; step < steps; ++step) by_level[step] = added(0, step, 2.0);
        rows[0] = total(0);
        for (int model = 1; model < models; ++model) {
            convolve(model);
            Moments sum = total(model);
            for (int step = 0; step < steps; ++step) {
                sum.log_forward += by_level[step].log_forward * log_vols[step];
                sum.variance += by_level[step].variance * log_vols[step];
            }
            rows[model] = sum;
        }
    }
};

template <int DRIVERS>
static bool price_on_paths(SmilePaths<DRIVERS> paths, int models, const double* normals, int count,
                           const double* log_strikes, int options, double* results) {
    // An option's row of sums has what it receives, each effect on its price, and what it pays. A last row
    // has the effects on the mean forward, which the scaling to 1 takes out again.
    const int columns = models + paths.steps, width = columns + 1;
    Array<Moments> rows(columns);
    Array<Double> sums((options + 1) * width), strikes(options), vols(size_t(count / DOUBLES) * paths.steps);
    if (!(rows.data() && vols.data() && sums.data() && strikes.data())) return false;
    for (int k = 0; k < options; ++k) strikes[k] = exponential(Double{} + log_strikes[k]);

    Double forwards = {};
    for (int first = 0; first < count; first += DOUBLES) {
        paths.start(normals, vols.data(), first);
        paths.set_vols();
        forwards += exponential(paths.total(0).log_forward);
    }
    // Newton's method refines the single-precision logarithm.
    const double mean_forward = sum_of_lanes(forwards) / count;
    Double log_mean = Double{} + double(logarithm(splat(float(mean_forward)))[0]);
    log_mean += mean_forward * exponential(-log_mean) - 1.0;

    Double* of_forward = &sums[options * width];
    for (int first = 0; first < count; first += DOUBLES) {
        paths.start(normals, vols.data(), first);
        paths.differentiate(models, rows.data());
        const Double log_forward = rows[0].log_forward - log_mean, forward = exponential(log_forward);
        Double total_vol = rows[0].variance + 1e-14;
        for (int lane = 0; lane < DOUBLES; ++lane) total_vol[lane] = __builtin_sqrt(total_vol[lane]);
        const Double inverse = 1.0 / total_vol;
        for (int k = 0; k < options; ++k) {
            const double side = log_strikes[k] < 0.0 ? -1.0 : 1.0;
            const Double d1 = (log_forward - log_strikes[k]) * inverse + 0.5 * total_vol, d2 = d1 - total_vol;
            const Double bell = exponential(-0.5 * d1 * d1);
            const Double received = side * forward * normal_cdf(side * d1, bell);
            const Double by_variance = 0.19947114020071635 * bell * forward * inverse;  // 1 / √(8π)
            Double* own = &sums[k * width];
            own[0] += received;
            own[columns] += side * strikes[k] * normal_cdf(side * d2, exponential(-0.5 * d2 * d2));
            for (int i = 1; i < columns; ++i)
                own[i] += received * rows[i].log_forward + by_variance * rows[i].variance;
        }
        for (int i = 1; i < columns; ++i) of_forward[i] += forward * rows[i].log_forward;
    }

    for (int k = 0; k < options; ++k) {
        const Double* own = &sums[k * width];
        const double received = sum_of_lanes(own[0]) / count;
        results[k * columns] = received - sum_of_lanes(own[columns]) / count;
        for (int i = 1; i < columns; ++i)
            results[k * columns + i] = sum_of_lanes(own[i] - received * of_forward[i]) / count;
    }
    return true;
}

// False if the memory cannot be had.
extern "C" bool price_smile(const double* level, const double* loads, const double* weights,
                            const double* normals, const double* log_strikes, double* results, int models,
                            int paths, int steps, int drivers, int options) {
    [[maybe_unused]] const FlushDenormals flush;
    return drivers == 1 ? price_on_paths<1>({steps, level, loads, weights, {}, {}, {}}, models, normals,
                                            paths, log_strikes, options, results)
                        : price_on_paths<2>({steps, level, loads, weights, {}, {}, {}}, models, normals,
                                            paths, log_strikes, options, results);
}
