// What the host tells the kernels. tables.py reads the constants and structs below, so keep one
// declaration a line, and every field four bytes wide.

constexpr int NODES = 127;     // leverage nodes in a row
constexpr int ROW = 128;       // floats in a row: the last node is repeated
constexpr int SITES = 64;      // conditional expectations are taken at every second node
constexpr int BATCHES = 64;    // independent groups of repricing paths

constexpr int LOGNORMAL_FAMILY = 0;
constexpr int HESTON_FAMILY = 1;

constexpr int EXACT = 0;
constexpr int LOGNORMAL = 1;
constexpr int QUARTIC = 2;

// A particle's fields. Heston keeps V in the first factor.
constexpr int SPOT = 0;            // x = log X, the spot over its forward
constexpr int RATE = 1;            // the short rate's Gaussian factor
constexpr int LOG_DISCOUNT = 2;    // log(D / E[D])
constexpr int FACTORS = 3;

// The sums taken at each site.
constexpr int DENSITY = 0;         // Σ D weight
constexpr int VARIANCE = 1;        // Σ D V weight
constexpr int RATE_TAIL = 2;       // Σ D (r − f) Φ(d), or −Σ D (r − f) Φ(−d) below the forward
constexpr int SUMS = 3;

// What the corrector records at each site.
constexpr int POPULATION = 0;      // particles near the site
constexpr int LOG_VARIANCE = 1;    // log(E[D V | x] / E[D | x] / E[V])
constexpr int RATE_TERM = 2;       // the variance that stochastic rates already supply
constexpr int RECORDS = 3;

constexpr float SITE_WIDTH = 0.4f;           // of a site's Gaussian neighbourhood, in site spacings
constexpr float POOLED_PARTICLES = 24.0f;    // either side, that a thinly populated site borrows
constexpr int RATE_REACH = 4;                // sites either side over which the rates term is averaged
constexpr float VARIANCE_FLOOR = 1e-12f;     // on E[V | x] / E[V]
constexpr float RATE_FLOOR = 1e-3f;          // share of the local variance that rates cannot take

// Node number = scale · z / (1 + |z|) + offset, with z = (x − centre) · inverse_width.
struct Axis {
    float centre;
    float inverse_width;
    float scale;
    float offset;
};

// Normals 0 and 1 drive the variance, 2 is the rate's own and 3 the spot's own.
struct Correlations {
    float spot[3];
    float own;         // the spot's load on its own normal
    float rate[3];
};

struct Dynamics {
    int family;
    int factors;
    int normals;       // 2 if only normals 0 and 3 are used, else 4
    int has_rates;
    float start;       // of the first factor
    Correlations rho;
};

// E[V'] = decay V + inflow, and Var V' = ξ² (spread_slope V + spread_base).
// ∫V dt = end_weight (V + V') + integral_base.
struct HestonStep {
    float xi;
    float decay;
    float inflow;
    float spread_slope;
    float spread_base;
    float end_weight;
    float integral_base;
    float inverse_mean;    // 1 / E[V'] over all particles
};

// With g the step's normals and past = Σ weight × factor:
// log ∫V dt = past_mean + mean_load·g + mean_level, and log(V' / E[V']) = past_end + end_load·g + end_level.
struct LognormalStep {
    float mean_load[2];
    float mean_level;
    float end_load[2];
    float end_level;
    float damping;       // of the spot's correlation, by the part of log V that moves within the step
    float skew;          // ½ ρ·mean_load
    float own_share;     // standard deviation of the spot's own noise, over √∫V dt
};

struct Factor {
    float decay;
    float load[2];
    float mean_weight;
    float end_weight;
};

// rate' = decay rate + load g. ∫(r − f) dt = integral_slope rate + integral_load g + integral_base.
struct RateStep {
    float decay;
    float load;
    float integral_slope;
    float integral_load;
    float integral_base;
    float excess;        // r − f − rate at the step's end
};

struct Step {
    HestonStep heston;
    LognormalStep lognormal;
    RateStep rate;
    Axis nodes;          // of the leverage row
    Axis sites;          // calibration: where the step's end is weighed. Repricing: the hedge's bins
    int row;             // of the leverage
    int period;          // of the hedge
    float bandwidth;     // of the quartic kernel, in X
    float lead;          // how far past this step's end the next row's middle lies, in steps
    float next_level;    // E[V] over the next step
};
