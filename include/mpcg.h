/* mpcg: mixed-precision conjugate gradients for sparse symmetric definite systems.
 *
 * Start with mpcg_solve, or with mpcg_solver_create for a time loop. A status is MPCG_OK, positive if
 * a solve stopped short, or negative for an error. Strings are UTF-8. Zero every struct that you fill
 * in. Callbacks must return normally: no exception or longjmp may pass through mpcg.
 *
 * Generated from src/ffi. To renew: MPCG_UPDATE_HEADER=1 cargo test --test hosts header::
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef MPCG_H
#define MPCG_H

#include <stddef.h>
#include <stdint.h>

/**
 * The true double-precision residual and the estimated error meet their tolerances, or are at the rounding floor.
 */
#define MPCG_OK 0

/**
 * The iteration cap was reached; x holds the best iterate.
 */
#define MPCG_ITERATION_LIMIT 1

/**
 * The tolerance is out of reach, or the error cannot be bounded; x holds the best iterate.
 */
#define MPCG_STAGNATED 2

/**
 * The monitor cancelled the solve; x holds the best iterate.
 */
#define MPCG_CANCELLED 3

/**
 * The matrix is singular and b is out of balance; x is the least-squares solution.
 */
#define MPCG_INCONSISTENT 4

/**
 * A required pointer is NULL.
 */
#define MPCG_ERROR_NULL_ARGUMENT -1

/**
 * A size, option or array length is out of range.
 */
#define MPCG_ERROR_INVALID_ARGUMENT -2

/**
 * row_ptr falls, starts at neither 0 nor 1, or runs past the arrays.
 */
#define MPCG_ERROR_BAD_ROW_POINTER -3

/**
 * An index lies outside the matrix or outside the declared triangle.
 */
#define MPCG_ERROR_BAD_INDEX -4

/**
 * A NaN or an infinity in the input, or a solution beyond the range of double.
 */
#define MPCG_ERROR_NOT_FINITE -5

/**
 * The matrix is unsymmetric beyond rounding noise.
 */
#define MPCG_ERROR_UNSYMMETRIC -6

/**
 * A diagonal entry is zero or missing.
 */
#define MPCG_ERROR_ZERO_DIAGONAL -7

/**
 * The entries are valid both as one triangle and as a full matrix with fixed rows.
 */
#define MPCG_ERROR_AMBIGUOUS_STORAGE -8

/**
 * The matrix has eigenvalues of both signs.
 */
#define MPCG_ERROR_INDEFINITE -9

/**
 * The policy file cannot be read.
 */
#define MPCG_ERROR_POLICY_FILE -10

/**
 * The configuration has a syntax error, an unknown key or a bad value.
 */
#define MPCG_ERROR_CONFIG -11

/**
 * The kNN model is unreadable, damaged or too new.
 */
#define MPCG_ERROR_MODEL -12

/**
 * A plug-in policy failed or could not be registered.
 */
#define MPCG_ERROR_POLICY -13

/**
 * One process has more than 2^31 - 1 rows.
 */
#define MPCG_ERROR_TOO_LARGE -14

/**
 * An allocation failed.
 */
#define MPCG_ERROR_OUT_OF_MEMORY -15

/**
 * The ranks differ in configuration or in the calls they make.
 */
#define MPCG_ERROR_RANKS_DISAGREE -16

/**
 * A bug in mpcg.
 */
#define MPCG_ERROR_INTERNAL -99

/**
 * As the configuration says; by default one triangle if the other holds no entry, else both.
 */
#define MPCG_STORAGE_AUTO 0

/**
 * The arrays hold both triangles.
 */
#define MPCG_STORAGE_FULL 1

/**
 * The arrays hold the upper triangle.
 */
#define MPCG_STORAGE_UPPER 2

/**
 * The arrays hold the lower triangle.
 */
#define MPCG_STORAGE_LOWER 3

/**
 * Asks for a setting of exactly zero in mpcg_solve_options, where 0 means "as configured".
 */
#define MPCG_ZERO -1

/**
 * The solve ended before any switch to double precision.
 */
#define MPCG_SWITCH_NONE 0

/**
 * The policy asked for no single-precision stage.
 */
#define MPCG_SWITCH_NO_SINGLE_STAGE 1

/**
 * The running residual reached the switch tolerance.
 */
#define MPCG_SWITCH_TOLERANCE_REACHED 2

/**
 * The policy asked for the switch at a refresh.
 */
#define MPCG_SWITCH_POLICY_DECISION 3

/**
 * The single-precision stage stopped making progress.
 */
#define MPCG_SWITCH_STALLED 4

/**
 * The single-precision stage broke down or overflowed.
 */
#define MPCG_SWITCH_BREAKDOWN 5

/**
 * A Cholesky factor took over, which leaves too few iterations for single precision to pay.
 */
#define MPCG_SWITCH_FACTORISED 6

/**
 * An update rebuilds the preconditioner.
 */
#define MPCG_REUSE_NOTHING 0

/**
 * An update keeps multigrid's aggregates or the factor's pattern, and recomputes the numbers.
 */
#define MPCG_REUSE_AGGREGATES 1

/**
 * An update keeps the preconditioner.
 */
#define MPCG_REUSE_PRECONDITIONER 2

/**
 * An update leaves it to the next solves, which keep, recompute or rebuild the preconditioner by counted work.
 */
#define MPCG_REUSE_AUTO 3

/**
 * Bugs in mpcg.
 */
#define MPCG_LOG_ERROR 1

/**
 * Also remarks and fallbacks.
 */
#define MPCG_LOG_WARN 2

/**
 * Also one line for each solve.
 */
#define MPCG_LOG_INFO 3

/**
 * Also refreshes and multigrid levels.
 */
#define MPCG_LOG_DEBUG 4

/**
 * Single precision down to the final tolerance, with refreshes of the residual in double precision.
 */
#define MPCG_PLAN_REFRESH 0

/**
 * Single precision down to switch_tolerance, then a restart in double precision.
 */
#define MPCG_PLAN_SWITCH_AT 1

/**
 * Double precision throughout.
 */
#define MPCG_PLAN_DOUBLE 2

/**
 * all_reduce adds the ranks' values.
 */
#define MPCG_REDUCE_SUM 0

/**
 * all_reduce takes the largest of the ranks' values.
 */
#define MPCG_REDUCE_MAX 1

/**
 * The solve that a policy is planning, valid while plan runs. Once a call on it has failed, the
 * later ones fail alike, and so does the solve whatever plan returns.
 */
typedef struct mpcg_context mpcg_context;

/**
 * The `[policy.options]` table, valid while a policy's create runs.
 *
 * A getter leaves `*value` alone if the key is absent, so set the default first. A value of the
 * wrong type is MPCG_ERROR_CONFIG, and fails the solver's creation whatever create returns.
 */
typedef struct mpcg_policy_options mpcg_policy_options;

/**
 * A matrix with its set-up, for many right-hand sides and new values. One thread at a time may use it.
 */
typedef struct mpcg_solver mpcg_solver;

/**
 * The record of one solve. Residuals are true double-precision residuals of the free rows, in the
 * configured norm. Strings end in NUL and are cut to fit.
 *
 * After an error it holds the status and the message, infinite residuals and error, a worst_row of -1, and
 * zeros and empty strings elsewhere.
 */
typedef struct mpcg_report {
    /**
     * What the call returned.
     */
    int32_t status;
    /**
     * Why the solve went over to double precision: one of MPCG_SWITCH_*.
     */
    int32_t switch_reason;
    /**
     * How the arrays were read: MPCG_STORAGE_FULL, MPCG_STORAGE_UPPER or MPCG_STORAGE_LOWER.
     */
    int32_t storage;
    /**
     * The index base of the arrays, 0 or 1.
     */
    int32_t index_base;
    /**
     * 1 if the matrix is negative definite.
     */
    int32_t negative_definite;
    /**
     * 1 if a preconditioner failed and a safer one took over.
     */
    int32_t fell_back;
    /**
     * The threads that worked on the matrix.
     */
    int64_t threads;
    /**
     * Iterations in single precision.
     */
    int64_t single_iterations;
    /**
     * Iterations in double precision.
     */
    int64_t double_iterations;
    /**
     * Times that the single-precision stage recomputed its residual in double precision.
     */
    int64_t refreshes;
    /**
     * Single-precision iterations of a policy's trial solves, counted apart.
     */
    int64_t trial_single_iterations;
    /**
     * Double-precision iterations of a policy's trial solves, counted apart.
     */
    int64_t trial_double_iterations;
    /**
     * Rows solved directly and left out of the norms.
     */
    int64_t fixed_rows;
    /**
     * The free row with the largest residual, in the caller's index base, or -1.
     */
    int64_t worst_row;
    /**
     * The switch tolerance that the policy chose, or 0 if it chose none.
     */
    double switch_tolerance;
    /**
     * The residual of the guess.
     */
    double initial_residual;
    /**
     * The residual of the returned x.
     */
    double residual;
    /**
     * residual over the norm of b.
     */
    double relative_residual;
    /**
     * A lower estimate of the preconditioned matrix's condition number, or 0 if there is none.
     */
    double condition_estimate;
    /**
     * Seconds of set-up since the previous solve: intake, layouts and the preconditioner.
     */
    double setup_seconds;
    /**
     * The part of setup_seconds spent reading and checking the arrays.
     */
    double intake_seconds;
    /**
     * Seconds in the solve itself, the policy's work included.
     */
    double solve_seconds;
    /**
     * The part of solve_seconds spent on true residuals.
     */
    double refresh_seconds;
    /**
     * The part of solve_seconds spent in single-precision iterations, trials left out.
     */
    double single_seconds;
    /**
     * The part of solve_seconds spent in double-precision iterations, trials left out.
     */
    double double_seconds;
    /**
     * The name of the precision policy.
     */
    char policy[64];
    /**
     * The preconditioner that finished the solve: "none", "jacobi", "ic0", "amg", "cholesky" or "user".
     */
    char preconditioner[32];
    /**
     * The kernels that ran: "avx512", "avx2", "sse2", "neon", "portable" or "faer".
     */
    char kernels[32];
    /**
     * Why that preconditioner was used.
     */
    char preconditioner_reason[256];
    /**
     * Why the solve failed or stopped short; empty on success.
     */
    char message[512];
    /**
     * Remarks and warnings, one a line.
     */
    char notes[512];
    /**
     * The estimated max-norm error of x over the max-norm of x; infinite if the error test did not run on this x.
     */
    double error_estimate;
    /**
     * 1 if a tolerance gave way, or could not be met, because double precision can do no better.
     */
    int64_t at_rounding_floor;
    /**
     * Iterations that the error test spent on a system of its own, counted apart.
     */
    int64_t check_iterations;
    /**
     * For later versions.
     */
    int64_t reserved[29];
} mpcg_report;

/**
 * A symmetric matrix in the caller's arrays, which are never written. Start from a zeroed struct.
 *
 * Set one of row_ptr and row_ptr64 for compressed rows, or one of row_idx and row_idx64 for
 * triplets, and one of col_idx and col_idx64. Columns may be unsorted, duplicates add up, and stored
 * zeros are allowed. An array without entries may be NULL.
 */
typedef struct mpcg_matrix {
    /**
     * The number of rows in this process, at most 2^31 - 1.
     */
    int64_t rows;
    /**
     * Triplets: their number. Compressed rows: 0, or a length of col_idx and values that row_ptr
     * must not run past.
     */
    int64_t entries;
    /**
     * Where each row starts, and where the last one ends. The first value is the index base, 0 or 1,
     * unless is_view is set.
     */
    const int32_t *row_ptr;
    /**
     * row_ptr in 64 bits.
     */
    const int64_t *row_ptr64;
    /**
     * The row of each triplet.
     */
    const int32_t *row_idx;
    /**
     * row_idx in 64 bits.
     */
    const int64_t *row_idx64;
    /**
     * The column of each entry.
     */
    const int32_t *col_idx;
    /**
     * col_idx in 64 bits.
     */
    const int64_t *col_idx64;
    /**
     * The value of each entry.
     */
    const double *values;
    /**
     * NULL, or one value for each row that is added to the diagonal.
     */
    const double *diagonal;
    /**
     * For language bindings that find a fault of their own: if not NULL, the call fails on every
     * rank with MPCG_ERROR_INVALID_ARGUMENT and this message.
     */
    const char *fault;
    /**
     * One of MPCG_STORAGE_*.
     */
    int32_t storage;
    /**
     * Triplets and views: the index base, 0 or 1.
     */
    int32_t index_base;
    /**
     * Not 0: compressed columns, so that row_ptr delimits columns and col_idx holds rows.
     */
    int64_t by_columns;
    /**
     * Not 0: index_base is the base of compressed rows too, and row_ptr may start further on in
     * col_idx and values. That suits some rows of a larger matrix. Updates take the whole values.
     */
    int64_t is_view;
    /**
     * NULL, or each row's node, as for mpcg_solver_set_nodes.
     */
    const int32_t *nodes;
    /**
     * Each row's component, if nodes is set.
     */
    const int32_t *components;
    /**
     * NULL, or the positions of the nodes, as for mpcg_solver_set_coordinates.
     */
    const double *coordinates;
    /**
     * The coordinates of one node: 2 or 3.
     */
    int32_t dimensions;
    /**
     * The number of nodes in coordinates.
     */
    int32_t points;
    /**
     * Must be zero.
     */
    int64_t reserved[3];
} mpcg_matrix;

/**
 * Where the settings come from. A zeroed struct, like a NULL pointer to one, gives the defaults.
 * An empty string counts as NULL.
 */
typedef struct mpcg_config {
    /**
     * The path of a TOML policy file.
     */
    const char *policy_file;
    /**
     * The same TOML as a string, instead of a file.
     */
    const char *policy_text;
    /**
     * The name whose `[equation.NAME.*]` tables override the general ones.
     */
    const char *equation;
    /**
     * Must be zero.
     */
    int64_t reserved[8];
} mpcg_config;

/**
 * What a monitor sees after each iteration.
 */
typedef struct mpcg_iteration {
    /**
     * Iterations so far in both precisions, from 1.
     */
    int64_t number;
    /**
     * The precision of this iteration in bits: 32 or 64.
     */
    int64_t precision;
    /**
     * Refreshes before this iteration.
     */
    int64_t refreshes;
    /**
     * The running residual, in the configured norm and the caller's units.
     */
    double residual;
    /**
     * residual over the norm of b.
     */
    double relative_residual;
    /**
     * The entry of largest magnitude in what this iteration added to x, with its sign.
     */
    double largest_change;
    /**
     * Its row, in the caller's index base.
     */
    int64_t largest_change_row;
    /**
     * The entry of largest magnitude in the running residual b - Ax, with its sign.
     */
    double largest_residual;
    /**
     * Its row, in the caller's index base.
     */
    int64_t largest_residual_row;
    /**
     * For later versions.
     */
    int64_t reserved[4];
} mpcg_iteration;

/**
 * Settings for one solve. A zeroed struct, like a NULL pointer to one, changes nothing.
 */
typedef struct mpcg_solve_options {
    /**
     * The relative tolerance, 0 for the configured one, or MPCG_ZERO.
     */
    double rtol;
    /**
     * The absolute tolerance, 0 for the configured one, or MPCG_ZERO.
     */
    double atol;
    /**
     * The least number of iterations, 0 for the configured one, or MPCG_ZERO.
     */
    int64_t min_iterations;
    /**
     * The cap on the iterations of both precisions together, 0 for the configured one, or MPCG_ZERO.
     */
    int64_t max_iterations;
    /**
     * Not 0: start from zero without reading x.
     */
    int64_t zero_guess;
    /**
     * NULL, or called after each iteration. Any result but 0 ends the solve with MPCG_CANCELLED.
     */
    int32_t (*monitor)(void *user_data, const struct mpcg_iteration *iteration);
    /**
     * Handed to the monitor.
     */
    void *user_data;
    /**
     * Must be zero.
     */
    int64_t reserved[8];
} mpcg_solve_options;

/**
 * The message passing of a distributed solve. mpcg_mpi.h fills it in for MPI. The struct is copied
 * and owns nothing, so it can serve any number of calls.
 *
 * mpcg calls the functions only from the thread that called it, with floating-point traps masked.
 * Apart from open they cannot fail: a broken transport must end the program.
 */
typedef struct mpcg_communicator {
    /**
     * Identifies the caller's group of processes.
     */
    int64_t handle;
    /**
     * Makes a channel for mpcg's use alone, and gives this process's rank and the number of ranks.
     * Collective. Returns 0 on success.
     */
    int32_t (*open)(int64_t handle, int64_t *channel, int32_t *rank, int32_t *size);
    /**
     * Frees the channel. Collective.
     */
    void (*close)(int64_t channel);
    /**
     * Combines values in place by one of MPCG_REDUCE_*. Every rank must get the same bits.
     */
    void (*all_reduce)(int64_t channel, int32_t reduction, double *values, int32_t count);
    /**
     * Sends `send[r]` to each rank r, and stores what rank r sent in `receive[r]`.
     */
    void (*all_to_all)(int64_t channel, const uint64_t *send, uint64_t *receive);
    /**
     * Starts a send and returns its request. Messages between two ranks must keep their order.
     */
    int64_t (*start_send)(int64_t channel, int32_t rank, const void *data, int32_t bytes);
    /**
     * Starts a receive and returns its request.
     */
    int64_t (*start_receive)(int64_t channel, int32_t rank, void *data, int32_t bytes);
    /**
     * Waits for one request, while the others go on.
     */
    void (*wait)(int64_t request);
    /**
     * Must be zero.
     */
    int64_t reserved[8];
} mpcg_communicator;

/**
 * Sets z to about the inverse of A times r, on this process's rows. r is zero in fixed rows, and z is ignored
 * there. Any result but 0 says that it has failed.
 */
typedef int32_t (*mpcg_preconditioner_fn)(void *user_data, int64_t rows, const double *r, double *z);

/**
 * The outcome of mpcg_context_probe.
 */
typedef struct mpcg_probe {
    /**
     * The iterations that ran; fewer than asked if the solve converged or broke down.
     */
    int64_t iterations;
    /**
     * The mean factor by which they changed the residual, or 1 if none ran.
     */
    double mean_decay;
    /**
     * For later versions.
     */
    int64_t reserved[4];
} mpcg_probe;

/**
 * What the single-precision stage does.
 */
typedef struct mpcg_plan {
    /**
     * One of MPCG_PLAN_*.
     */
    int32_t kind;
    /**
     * Not 0: switch_tolerance is in the caller's units instead of relative to the first residual.
     */
    int32_t absolute;
    /**
     * For MPCG_PLAN_SWITCH_AT: the 2-norm of the running residual that ends the stage.
     */
    double switch_tolerance;
    /**
     * Must be zero.
     */
    int64_t reserved[4];
} mpcg_plan;

/**
 * The outcome of mpcg_context_trial.
 */
typedef struct mpcg_trial {
    /**
     * Iterations in single precision.
     */
    int64_t single_iterations;
    /**
     * Iterations in double precision.
     */
    int64_t double_iterations;
    /**
     * 1 if the trial met the tolerance.
     */
    int64_t converged;
    /**
     * For later versions.
     */
    int64_t reserved[4];
} mpcg_trial;

/**
 * What a policy knows of a solve at no cost. Sizes are those of the whole matrix.
 */
typedef struct mpcg_problem {
    /**
     * The number of rows.
     */
    int64_t rows;
    /**
     * The number of nonzeros in both triangles and the diagonal.
     */
    int64_t nonzeros;
    /**
     * The relative tolerance of this solve.
     */
    double rtol;
    /**
     * The absolute tolerance of this solve.
     */
    double atol;
    /**
     * The 2-norm of the guess's residual.
     */
    double initial_residual;
    /**
     * The preconditioner that the solve starts with.
     */
    char preconditioner[32];
    /**
     * For later versions.
     */
    int64_t reserved[8];
} mpcg_problem;

/**
 * The state of a solve at a refresh. Residuals are 2-norms in the caller's units.
 */
typedef struct mpcg_refresh {
    /**
     * Refreshes so far, this one included.
     */
    int64_t count;
    /**
     * Rows of the whole matrix.
     */
    int64_t rows;
    /**
     * Single-precision iterations so far.
     */
    int64_t iterations;
    /**
     * Iterations since the previous refresh.
     */
    int64_t interval;
    /**
     * The true residual.
     */
    double residual;
    /**
     * The true residual at the previous refresh, or of the guess.
     */
    double previous_residual;
    /**
     * The residual of the guess.
     */
    double initial_residual;
    /**
     * The distance of the running residual from the true one, relative to the true one.
     */
    double gap;
    /**
     * For later versions.
     */
    int64_t reserved[8];
} mpcg_refresh;

/**
 * A precision policy. Start from a zeroed struct; only size and plan are required.
 *
 * Solvers on different threads may call the functions at the same time. In a distributed solve every
 * rank runs the policy on the same inputs, and all must make the same calls.
 */
typedef struct mpcg_policy {
    /**
     * sizeof(mpcg_policy), by which later versions tell which fields the caller knows.
     */
    size_t size;
    /**
     * Handed to create and destroy. Without create, it is also every solver's state.
     */
    void *user_data;
    /**
     * Frees user_data, once the name has been registered again and the last solver that used it is gone.
     */
    void (*destroy)(void *user_data);
    /**
     * Reads the options and makes the state of one solver. Returns MPCG_OK or mpcg_policy_fail(...).
     */
    int32_t (*create)(void *user_data, struct mpcg_policy_options *options, void **state);
    /**
     * Frees the state from a create that returned MPCG_OK.
     */
    void (*release)(void *state);
    /**
     * Fills in plan, which arrives zeroed, once for each solve that needs to iterate. Returns MPCG_OK
     * or mpcg_policy_fail(...).
     */
    int32_t (*plan)(void *state,
                    const struct mpcg_problem *problem,
                    struct mpcg_context *context,
                    struct mpcg_plan *plan);
    /**
     * Called after each refresh under MPCG_PLAN_REFRESH. Returns 0 to go on in single precision, and
     * anything else to switch.
     */
    int32_t (*at_refresh)(void *state, const struct mpcg_refresh *refresh);
} mpcg_policy;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The message of this thread's latest call that returned a status: empty after MPCG_OK, never NULL.
 * The thread's next such call overwrites it.
 */
const char *mpcg_last_error(void);

/**
 * The name of a status, such as "MPCG_STAGNATED", or "unknown". The string is static.
 */
const char *mpcg_status_name(int32_t status);

/**
 * The library's version as "major.minor.patch". The string is static.
 */
const char *mpcg_version(void);

/**
 * Solves Ax = b for a symmetric definite matrix of n rows in compressed rows.
 *
 * `row_ptr[0]` gives the index base, 0 or 1. x is the guess on entry and the solution on return. If
 * x is b, the guess is zero. policy_file and report may be NULL.
 *
 * Returns MPCG_OK; a positive status if the solve stopped short, with the best iterate in x; or a
 * negative one for an error, with x untouched. mpcg_last_error() explains both.
 */
int32_t mpcg_solve(int32_t n,
                   const int32_t *row_ptr,
                   const int32_t *col_idx,
                   const double *values,
                   const double *b,
                   double *x,
                   const char *policy_file,
                   struct mpcg_report *report);

/**
 * mpcg_solve for a matrix in any form. config, options and report may be NULL.
 */
int32_t mpcg_solve_matrix(const struct mpcg_matrix *matrix,
                          const struct mpcg_config *config,
                          const double *b,
                          double *x,
                          const struct mpcg_solve_options *options,
                          struct mpcg_report *report);

/**
 * mpcg_solve_matrix over several processes, each with consecutive rows in rank order. Row indices
 * are local and column indices global. Collective: every rank gets the same status and message.
 */
int32_t mpcg_solve_distributed(const struct mpcg_communicator *communicator,
                               const struct mpcg_matrix *matrix,
                               const struct mpcg_config *config,
                               const double *b,
                               double *x,
                               const struct mpcg_solve_options *options,
                               struct mpcg_report *report);

/**
 * Creates a solver from a copy of the matrix, and reads the configuration, which may be NULL.
 * After an error `*solver` is NULL.
 */
int32_t mpcg_solver_create(const struct mpcg_matrix *matrix,
                           const struct mpcg_config *config,
                           struct mpcg_solver **solver);

/**
 * mpcg_solver_create for rows divided as in mpcg_solve_distributed. This call and every later one
 * on the solver is collective, except mpcg_solver_rows and mpcg_solver_entries.
 */
int32_t mpcg_solver_create_distributed(const struct mpcg_communicator *communicator,
                                       const struct mpcg_matrix *matrix,
                                       const struct mpcg_config *config,
                                       struct mpcg_solver **solver);

/**
 * Solves as mpcg_solve does. rows is the length of b and x, and at least the solver's. options and
 * report may be NULL.
 */
int32_t mpcg_solver_solve(struct mpcg_solver *solver,
                          int64_t rows,
                          const double *b,
                          double *x,
                          const struct mpcg_solve_options *options,
                          struct mpcg_report *report);

/**
 * Replaces the values, given in their first order. After an error the old ones stay in force.
 *
 * entries is the length of values and at least the solver's. If the matrix had a separate diagonal,
 * pass the new one with its length in rows, else 0 and NULL. reuse is one of MPCG_REUSE_*.
 */
int32_t mpcg_solver_update(struct mpcg_solver *solver,
                           int64_t entries,
                           const double *values,
                           int64_t rows,
                           const double *diagonal,
                           int32_t reuse);

/**
 * Gives multigrid each row's node and component, for unknowns in any order and with any of them
 * eliminated. Both count from the matrix's index base, and the nodes are this process's own. The
 * displacements are the first components, and any rotations of beams and shells follow them. rows is
 * the length of each array and must be the solver's. The arrays are copied.
 */
int32_t mpcg_solver_set_nodes(struct mpcg_solver *solver,
                              int64_t rows,
                              const int32_t *nodes,
                              const int32_t *components);

/**
 * Gives multigrid the node coordinates of an elasticity problem, from which it takes the rigid-body
 * modes. The array has `dimensions` (2 or 3) consecutive numbers for each node, `length` in all, and is
 * copied. The nodes are those of an earlier mpcg_solver_set_nodes, up to the highest. Without that call
 * a node has `dimensions` consecutive rows, so length must be the solver's rows.
 */
int32_t mpcg_solver_set_coordinates(struct mpcg_solver *solver,
                                    int32_t dimensions,
                                    int64_t length,
                                    const double *coordinates);

/**
 * Gives multigrid vector_count vectors that the matrix nearly annihilates, one after another, each
 * of length rows. A node has block_size consecutive rows; 0 lets mpcg find out. The array is copied.
 */
int32_t mpcg_solver_set_near_null_space(struct mpcg_solver *solver,
                                        int32_t block_size,
                                        int32_t vector_count,
                                        int64_t rows,
                                        const double *vectors);

/**
 * The number of rows in this process, or -1 for NULL.
 */
int64_t mpcg_solver_rows(const struct mpcg_solver *solver);

/**
 * The number of values that mpcg_solver_update takes, or -1 for NULL.
 */
int64_t mpcg_solver_entries(const struct mpcg_solver *solver);

/**
 * Frees a solver that no call is using. NULL is allowed. Leaves mpcg_last_error() as it is.
 */
void mpcg_solver_destroy(struct mpcg_solver *solver);

/**
 * mpcg_solver_solve for several right-hand sides, stored column after column as in LAPACK. ldb and ldx are the
 * distances between the starts of two columns, and at least rows, which must be the solver's. If x is b, the
 * guesses are zero.
 *
 * statuses and reports may be NULL, and otherwise get one entry for each column. A column that is refused keeps its
 * x, and the others are solved all the same. Returns MPCG_OK if all have that status, else the status of the first
 * that was refused, else of the first that stopped short. mpcg_last_error() names that column, counting from 1.
 */
int32_t mpcg_solver_solve_many(struct mpcg_solver *solver,
                               int64_t rows,
                               int64_t columns,
                               const double *b,
                               int64_t ldb,
                               double *x,
                               int64_t ldx,
                               const struct mpcg_solve_options *options,
                               int32_t *statuses,
                               struct mpcg_report *reports);

/**
 * Makes later solves use the caller's preconditioner, or with NULL the configured one again. It must be symmetric
 * and have the sign of A, and is called on the thread that calls the solver, on all ranks together. If it fails,
 * proves indefinite or gets nowhere, the solve goes on with another and the report says so.
 */
int32_t mpcg_solver_set_preconditioner(struct mpcg_solver *solver,
                                       mpcg_preconditioner_fn apply,
                                       void *user_data);

/**
 * Sends the process's log, up to level (one of MPCG_LOG_*), to callback. NULL goes back to the
 * environment variable MPCG_LOG.
 *
 * The callback gets one line without a line end. It may be called from any thread, from several at
 * once, and must not call mpcg.
 */
int32_t mpcg_set_log_callback(int32_t level,
                              void (*callback)(void *user_data, int32_t level, const char *line),
                              void *user_data);

/**
 * Reads a number, written as a float or an integer.
 */
int32_t mpcg_policy_options_number(struct mpcg_policy_options *options, const char *key, double *value);

/**
 * Reads an integer.
 */
int32_t mpcg_policy_options_integer(struct mpcg_policy_options *options, const char *key, int64_t *value);

/**
 * Reads true or false as 1 or 0.
 */
int32_t mpcg_policy_options_boolean(struct mpcg_policy_options *options, const char *key, int32_t *value);

/**
 * Reads a string, which is valid until create returns.
 */
int32_t mpcg_policy_options_text(struct mpcg_policy_options *options, const char *key, const char **value);

/**
 * Gives the key at index, from 0, or NULL past the last. With it a policy can refuse unknown keys.
 * The string is valid until create returns.
 */
int32_t mpcg_policy_options_key(struct mpcg_policy_options *options, int64_t index, const char **key);

/**
 * Estimates the diameter of the matrix's graph by two searches, the largest over its components.
 */
int32_t mpcg_context_pseudo_diameter(struct mpcg_context *context, int64_t *diameter);

/**
 * Runs single-precision iterations, which the solve then continues with the same search direction.
 */
int32_t mpcg_context_probe(struct mpcg_context *context, int64_t iterations, struct mpcg_probe *probe);

/**
 * Solves from the guess under plan and throws the result away, with any earlier probe.
 */
int32_t mpcg_context_trial(struct mpcg_context *context,
                           const struct mpcg_plan *plan,
                           struct mpcg_trial *trial);

/**
 * Adds a remark to the report and the log.
 */
int32_t mpcg_context_note(struct mpcg_context *context, const char *remark);

/**
 * Makes name selectable as `[policy] kind`, for solvers created afterwards. The table is copied.
 *
 * The name must hold a dot, as in "mycode.cautious"; letter case is ignored. Registering a name again
 * replaces it. After an error, destroy is not called.
 */
int32_t mpcg_policy_register(const char *name, const struct mpcg_policy *policy);

/**
 * Records why a policy's create or plan fails, and returns MPCG_ERROR_POLICY for it to return.
 */
int32_t mpcg_policy_fail(const char *message);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* MPCG_H */
