// The constants and tables that the host passes to the kernels. tables.py parses this file, so keep one
// declaration per line, and every field four bytes wide. "Muguruza" in these sources is arXiv:1909.13366.

constexpr int NODES = 127;            // leverage nodes in a row
constexpr int ROW = 128;              // floats in a row: the last node is repeated
constexpr int ESTIMATION_NODES = 64;  // conditional expectations are taken at every second node
constexpr int BATCHES = 64;           // groups of repricing paths that are summed apart

constexpr int BRIDGE_NODES = 16;      // at most. They divide time into segments
constexpr int BRIDGED = 4;            // drivers that take Sobol points, and a foreign rate's may follow
constexpr int SOBOL_DIMENSIONS = 80;  // for each node and driver
constexpr int SOBOL_BITS = 24;        // of a point's number

constexpr int MOST_DRAWS = 64;  // of a path in a model's fit, over its steps and drivers
constexpr int SMILE_BLOCK = 8;  // such paths that are stored together. Their steps are a multiple of it too

constexpr int LOGNORMAL_FAMILY = 0;
constexpr int HESTON_FAMILY = 1;

constexpr int EXACT = 0;
constexpr int LOGNORMAL = 1;
constexpr int QUARTIC = 2;

// A particle's fields. Heston keeps V in the first factor. After the factors comes what is left of each
// bridged driver's increment, and last of all any foreign rate's Gaussian factor.
constexpr int SPOT = 0;          // x = log X, the spot over its forward
constexpr int RATE = 1;          // the short rate's Gaussian factor
constexpr int LOG_DISCOUNT = 2;  // log(D / E[D])
constexpr int FACTORS = 3;

// The sums taken at each estimation node.
constexpr int DENSITY = 0;    // Σ D weight
constexpr int VARIANCE = 1;   // Σ D V weight
constexpr int RATE_TAIL = 2;  // Σ D × the rates' tail of weights.h
constexpr int SUMS = 3;

// What the corrector records at each estimation node.
constexpr int POPULATION = 0;    // particles in the node's cell
constexpr int LOG_VARIANCE = 1;  // log(E[D V | x] / E[D | x] / E[V])
constexpr int RATE_TERM = 2;     // the variance that stochastic rates already supply
constexpr int RECORDS = 3;

constexpr float SMOOTHING_WIDTH = 0.4f;    // stdev of the smoothing kernel, in node spacings
constexpr float POOLED_PARTICLES = 24.0f;  // that share an estimate of E[V | x], where they are sparse
constexpr float SHAPE_STIFFNESS = 500.0f;  // of its regression. More rounds it off on a steep smile
constexpr float LEAST_CURVATURE = 0.01f;   // of that regression at a node, which keeps its matrix regular
constexpr int NEWTON_STEPS = 2;            // of that regression, in each row
constexpr float WING_SHARE = 0.025f;       // of the particles, beyond a node whose rates term has half weight
constexpr int STIFFNESSES = 16;            // with which the rates term is smoothed, each √10 times the last
constexpr float LEAST_STIFFNESS = 100.0f;  // in pairs of particles
constexpr float VARIANCE_FLOOR = 1e-12f;   // on E[V | x] / E[V]
constexpr float RATE_FLOOR = 1e-3f;        // share of the local variance that rates cannot take

// Each run of `points` pairs takes the first Sobol points under a scramble of its own. With 0, all draws are
// pseudo-random. A particle's weight falls to 0 over the last 1 / `fade` of the `pairs`.
struct Seed {
    unsigned low;
    unsigned high;
    unsigned stream;
    int points;
    int pairs;
    float fade;
    unsigned keys[80];          // random words, one for each of SOBOL_DIMENSIONS
    unsigned directions[1920];  // SOBOL_DIMENSIONS × SOBOL_BITS
};

// A segment's Brownian increment is Σ node_loads × the nodes' Sobol normals. A step's normal is then pull ×
// what is left of that + spread × a pseudo-random normal.
struct BridgeStep {
    float pull;
    float spread;
    float root_dt;
    int opens_segment;
    float node_loads[16];  // BRIDGE_NODES
};

// Node number = scale · z / (1 + |z|) + offset, with z = (x − centre) · inverse_width.
struct Axis {
    float centre;
    float inverse_width;
    float scale;
    float offset;
};

// Loads on a step's normals. 0 and 1 drive the variance. 2 is the short rate's own, 3 the spot's and 4 the
// foreign rate's, and no driver loads on a later one than its own.
struct Correlations {
    float spot[3];
    float own;  // the spot's load on its own normal
    float rate[3];
};

struct Process {
    int family;
    int factors;
    int fields;
    int normals;  // 2 if only normals 0 and 3 are used, else 4 or 5
    int rates;    // 1 with a short rate. 2 with a foreign rate, beside a short rate that may stand still
    int pair_shares_spot;  // whether the particles of a pair have one spot driver, rather than opposite ones
    float start;           // of the first factor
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
    float inverse_mean;  // 1 / E[V'] over all particles
};

// With g the step's normals and past = Σ weight × factor:
// log ∫V dt = past_mean + mean_load·g + mean_level, and log(V' / E[V']) = past_end + end_load·g + end_level.
struct LognormalStep {
    float mean_load[2];
    float mean_level;
    float end_load[2];
    float end_level;
    float damping;    // of the spot's correlation, by the part of log V that moves within the step
    float skew;       // ½ ρ·mean_load
    float own_share;  // standard deviation of the spot's own noise, over √∫V dt
};

struct Factor {
    float decay;
    float load[2];
    float mean_weight;
    float end_weight;
};

// rate' = rate − reversion rate + load g. ∫(r − f) dt = integral_slope rate + integral_load g +
// integral_base.
struct RateStep {
    float reversion;
    float load;
    float integral_slope;
    float integral_load;
    float integral_base;
    float excess;  // r − f − rate at the step's end
};

// Under the foreign measure `rate` moves as a short rate does, on g = loads·z − drift_load √∫λ² V dt.
struct ForeignStep {
    RateStep rate;
    float loads[5];
    float drift_load;
};

struct Step {
    HestonStep heston;
    LognormalStep lognormal;
    RateStep rate;
    ForeignStep foreign;
    BridgeStep bridge;
    Axis nodes;             // of the leverage row
    Axis estimation_nodes;  // at the step's end. In repricing, the hedge's bins
    int row;                // of the leverage
    int period;             // of the hedge
    int draw;               // the counter of the step's random numbers
    int diffuses_only;      // calibration: 1 unless the step ends its row, where the particles are weighed
    float bandwidth;        // of the quartic kernel, in X
    float lead;             // from this step's end to the next step's midpoint, in steps
    float next_level;       // calibration: E[V] over the next row. It is 0 in the last, and in pricing
};

// A basket particle starts with the index's fields, laid out like a single asset's up to FACTORS.
constexpr int LAST_SPOT = 3;           // the index's x a step earlier
constexpr int REFERENCE_VARIANCE = 4;  // its variance under each of the three reference correlations:
constexpr int REFERENCES = 3;          // the base matrix, all ones, and the identity
constexpr int INDEX_FIELDS = 7;
constexpr int CHANNELS = 6;       // sets of sums: each reference variance, and its change over the step
constexpr int SCRATCH_ROWS = 17;  // working values of a pair, for each asset and the index
constexpr int MATRIX_BLOCK = 4;   // matrices are padded with rows of zeros to a multiple of this

struct Basket {
    int assets;
    int factors;                // of all assets
    int fields;                 // of a whole particle
    float lowest_local_corr;    // −1, unless the short rate's correlation rules that out
    float typical_correlation;  // root mean square of the base matrix, off its diagonal
    float first_variance[3];    // of the index at time 0, under each reference correlation
    int has_local_corr;
    float least_variance;  // under the base matrix, of a mix of the spots' drivers whose weights add up to 1
};

struct Asset {
    Process model;
    int first_field;
    int first_factor;
    float spot_axis[4];          // the spot's driver, made orthogonal to the rate's, as a unit vector
    float base_variance;         // of the normal on this asset's column of the loadings: base matrix
    float identity_variance;     // the same, under the identity
    float least_mix;             // that normal's weight in the mix of `least_variance`
    float variance_correlation;  // of the spot and log V
    int fx;                      // the asset that prices this one's currency; −1 in the payment currency
    int in_turn;                 // the asset that moves in this one's place: any `fx` moves before its assets
    int is_fx;                   // whether it is another asset's `fx`
    float fx_loads[4];           // the correlation of each of its normals with the spot of `fx`
};

struct AssetStep {
    Step step;
    Axis next_nodes;        // of the next leverage row, rescaled to the spot's law at this step's end
    float weight;           // in the index's X at this step's end
    float weight_drift;     // its rate of change over the next step
    float damping;          // ∫√V dt over √(dt ∫V dt), as the spot's increment sees it
    float coherence;        // correlation of the spot's own noise over the step with its increment
    float coherence_loss;   // Heston: 1 / coherence² rises by this over E[∫V dt]
    float hidden_variance;  // of log V at the step's end, given the increments
};

struct IndexStep {
    Step step;
    float dt;
    float lag;     // half this step over the time since LAST_SPOT
    float memory;  // of LAST_SPOT: near 1 after a step too short to extrapolate from, else 0
};

// A pricing path is a column of rows: its particle's fields, its tracks, the programs' variables and their
// temporaries. The tracks are a uniform draw, then TRACKS for each underlying, then the survival of each
// watched level. A basket's underlyings are its assets, its index, and any extremes.
constexpr int DRAW_TRACK = 0;
constexpr int FIRST_TRACK = 1;
constexpr int LOG_LEVEL = 0;          // of the underlying, in its own unit
constexpr int REALISED_VARIANCE = 1;  // of that since time 0, without the drops on ex-dates
constexpr int END_VARIANCE = 2;       // an asset's V / E[V]
constexpr int TRACKS = 3;
constexpr int DRAW_BLOCK = 1073741824;      // of the random numbers' counter, far beyond those of the steps
constexpr float LEAST_BRIDGE_SCALE = 0.4f;  // on 1 / variance, where the vol rises steeply toward a level

// Pricing's tables come in one array of words, which opens with this. A table is given by its first word.
struct PathTables {
    int rows;
    int first_track;
    int first_survival;
    int first_temporary;
    int assets;
    int underlyings;
    int tracks_index;  // whether anything reads a basket's index
    int steps;
    int slots;       // the programs' outputs
    int start;       // float: each row at time 0
    int stops;       // Stop: time 0, each step's end, and one more that closes the last one's calls
    int scales;      // Scale: for each step and asset
    int tracked;     // Tracked: for each underlying
    int levels;      // Level: underlying after underlying, and the longest watched first
    int members;     // Member
    int calls;       // Call
    int operations;  // Operation
    int constants;   // float
};

struct Stop {
    int first_call;
    int is_ex_date;
};

// An asset's level is floor + exposure × X: at the step's end, before any dividend and after it.
struct Scale {
    float floor[2];
    float log_exposure[2];
    float weight;  // of the level in the index's
};

// An extreme is the highest of its members' levels if its `sign` is 1, and the lowest if it is −1.
struct Tracked {
    int first_level;
    int end_level;
    int first_member;
    int end_member;
    float sign;
};

struct Member {
    int asset;
    float log_scale;
};

// It is watched from one stop to another. `sign` is 1 for an upper barrier, and −1 for a lower one.
struct Level {
    float log_level;
    float sign;
    int first_stop;
    int last_stop;
    float half_width;  // of its ramp, if it is smoothed. Only then has it a derivative
};

// One run of a program, whose operations many calls share.
struct Call {
    int first_operation;
    int end_operation;
    int first_constant;
};

// `to`, `a`, `b` and `c` number temporaries. For the first six codes `b` and `c` number constants of the
// call.
struct Operation {
    int code;
    int to;
    int a;
    int b;
    int c;
};

constexpr int CONSTANT = 0;  // the first constant
constexpr int READ = 1;      // the row that it numbers
constexpr int LEVEL_OF = 2;  // exp of that row, times the second constant
constexpr int DISCOUNT = 3;  // the constant × exp(log(D / E[D]) − the second × the rate's factor)
constexpr int WRITE = 4;     // a, to the row that the constant numbers
constexpr int EMIT = 5;      // adds a to the slot that it numbers
constexpr int ADD = 6;
constexpr int SUBTRACT = 7;
constexpr int MULTIPLY = 8;
constexpr int DIVIDE = 9;
constexpr int MINIMUM = 10;
constexpr int MAXIMUM = 11;
constexpr int EXP = 12;
constexpr int LOG = 13;
constexpr int SQRT = 14;
constexpr int STEP_UP = 15;  // a ≥ 0, as a ramp from −b to b
constexpr int BOTH = 16;     // a and b
constexpr int BLEND = 17;    // b if a else c
constexpr int WEIGH = 18;    // for a sweep alone: a times the row of seeds from slot c, read at node b

// A tape lists the linearised statements of a run, which are the same for every path. Its `value`s, such as a
// partial derivative, are each path's own. tape.h has the kinds.
struct Entry {
    int kind;
    int target;
    int value;
    float factor;
};

constexpr int TERM = 0;
constexpr int FIXED_TERM = 1;
constexpr int NODE_TERM = 2;
constexpr int RESULT = 3;
constexpr int OUTPUT = 4;
constexpr int WEIGHT = 5;
constexpr int WEIGHT_SLOPE = 6;
constexpr int NEW_STOP = 7;

// A tape has rows beyond the path's. The first hold what a step needs for a moment.
constexpr int READINGS = 3;  // of a table
constexpr int LOCAL_CORR_ROW = 3;
constexpr int SHIFT_ROW = 4;         // of an asset's normals
constexpr int LOG_INTEGRAL_ROW = 5;  // log ∫V dt
constexpr int NOISE_ROW = 6;         // ∫√V dW
constexpr int INDEX_ROW = 7;         // log Σ exposure × X over the assets
constexpr int COMMON_ROWS = 8;
constexpr float LEAST_SHARE = 0.01f;  // of a normal's variance, where a derivative divides by it

// Then come these, for each underlying.
constexpr int START_ROW = 0;     // the log level at the step's start
constexpr int END_ROW = 1;       // and at its end, before any dividend
constexpr int VARIANCE_ROW = 2;  // over the step
constexpr int SLOPE_ROW = 3;     // of the log of the vol, against the log level
constexpr int EXPOSURE_ROW = 4;  // the log of an asset's exposure, at all times
constexpr int END_VOL_ROW = 5;   // the log of its vol at the step's end
constexpr int SPARE_ROWS = 6;

// A gradient has a row for each row of each asset's leverage and of any local correlation, slice after slice.
// Row −1 − u is for underlying u, and has these nodes.
constexpr int BY_LEVEL = 0;     // its log level at time 0
constexpr int BY_EXPOSURE = 1;  // its EXPOSURE_ROW
constexpr int BY_START = 2;     // one asset's x at time 0

// A run ends before `end_stop`. From `first_stop` on it writes a tape, and then it gives no outputs.
struct Recording {
    int first_stop;
    int end_stop;
    int first_path;
    int entries;  // that there is room for. The first holds the number of those that are needed
    int values;   // of a path, that there is room for
};

// The entries that one call sweeps back through, and the rows of the gradient that they add to.
struct Span {
    int first_entry;
    int entries;
    int first_row;
    int rows;
    int first_value;  // of the recording
    int values;       // as in the recording
    int adjoints;     // rows of a path
    int seeds;        // of a sweep
};
