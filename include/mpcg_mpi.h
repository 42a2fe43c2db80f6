/* mpcg over MPI, for C and C++.
 *
 * libmpcg links no MPI, because implementations differ in ABI. This header is compiled with the
 * caller's own and hands it over as an mpcg_communicator. Ranks hold consecutive rows in rank order;
 * row indices are local and column indices global. Every call is collective, and works on a
 * duplicate of the caller's communicator.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef MPCG_MPI_H
#define MPCG_MPI_H

#include <mpi.h>
#include <stdlib.h>
#include <string.h>

#include "mpcg.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Names that end in an underscore are internal. MPI's handles travel as their own bytes, because the
 * standard ABI of MPI 5.0 has no conversions to Fortran handles. */

typedef char mpcg_mpi_handles_fit_[sizeof(MPI_Request) <= sizeof(int64_t) && sizeof(MPI_Comm) <= sizeof(int64_t) ? 1 : -1];

typedef struct {
    MPI_Comm comm;
    /* Whether it was opened between MPI_Init and MPI_Finalize, and not in a session alone. */
    int in_world;
} mpcg_mpi_channel_;

static inline int mpcg_mpi_world_is_running_(void) {
    int initialized = 0, finalized = 0;
    MPI_Initialized(&initialized);
    MPI_Finalized(&finalized);
    return initialized && !finalized;
}

static inline MPI_Comm mpcg_mpi_comm_(int64_t channel) { return ((mpcg_mpi_channel_ *)(intptr_t)channel)->comm; }

static inline int32_t mpcg_mpi_open_(int64_t handle, int64_t *channel, int32_t *rank, int32_t *size) {
    const int in_world = mpcg_mpi_world_is_running_();
    mpcg_mpi_channel_ *own;
    MPI_Comm parent;
    int is_inter = 0, own_rank = 0, own_size = 0;
    memcpy(&parent, &handle, sizeof parent);
    /* Since MPI 4.0 any other communicator may come from a session, of which MPI_Initialized knows nothing. */
    if (!in_world && (MPI_VERSION < 4 || parent == MPI_COMM_WORLD || parent == MPI_COMM_SELF)) return 1;
    if (parent == MPI_COMM_NULL || MPI_Comm_test_inter(parent, &is_inter) != MPI_SUCCESS || is_inter) return 1;
    own = (mpcg_mpi_channel_ *)malloc(sizeof *own);
    if (!own || MPI_Comm_dup(parent, &own->comm) != MPI_SUCCESS) {
        free(own);
        return 1;
    }
    own->in_world = in_world;
    /* The ranks could not agree on a status over a broken transport. */
    MPI_Comm_set_errhandler(own->comm, MPI_ERRORS_ARE_FATAL);
    MPI_Comm_rank(own->comm, &own_rank);
    MPI_Comm_size(own->comm, &own_size);
    *channel = (intptr_t)own;
    *rank = own_rank;
    *size = own_size;
    return 0;
}

static inline void mpcg_mpi_close_(int64_t channel) {
    mpcg_mpi_channel_ *own = (mpcg_mpi_channel_ *)(intptr_t)channel;
    /* A C++ solver in main's scope is destroyed after MPI_Finalize. */
    if (!own->in_world || mpcg_mpi_world_is_running_()) MPI_Comm_free(&own->comm);
    free(own);
}

static inline void mpcg_mpi_all_reduce_(int64_t channel, int32_t reduction, double *values, int32_t count) {
    MPI_Op op = reduction == MPCG_REDUCE_SUM ? MPI_SUM : MPI_MAX;
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, op, mpcg_mpi_comm_(channel));
}

static inline void mpcg_mpi_all_to_all_(int64_t channel, const uint64_t *send, uint64_t *receive) {
    MPI_Alltoall(send, 1, MPI_UINT64_T, receive, 1, MPI_UINT64_T, mpcg_mpi_comm_(channel));
}

static inline int64_t mpcg_mpi_request_bits_(MPI_Request request) {
    int64_t bits = 0;
    memcpy(&bits, &request, sizeof request);
    return bits;
}

static inline int64_t mpcg_mpi_start_send_(int64_t channel, int32_t rank, const void *data, int32_t bytes) {
    MPI_Request request;
    MPI_Isend(data, bytes, MPI_BYTE, rank, 0, mpcg_mpi_comm_(channel), &request);
    return mpcg_mpi_request_bits_(request);
}

static inline int64_t mpcg_mpi_start_receive_(int64_t channel, int32_t rank, void *data, int32_t bytes) {
    MPI_Request request;
    MPI_Irecv(data, bytes, MPI_BYTE, rank, 0, mpcg_mpi_comm_(channel), &request);
    return mpcg_mpi_request_bits_(request);
}

static inline void mpcg_mpi_wait_(int64_t bits) {
    MPI_Request request;
    memcpy(&request, &bits, sizeof request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
}

/** comm as mpcg_solve_distributed and mpcg_solver_create_distributed take it. Not collective. */
static inline mpcg_communicator mpcg_mpi_communicator(MPI_Comm comm) {
    mpcg_communicator table;
    memset(&table, 0, sizeof table);
    memcpy(&table.handle, &comm, sizeof comm);
    table.open = mpcg_mpi_open_;
    table.close = mpcg_mpi_close_;
    table.all_reduce = mpcg_mpi_all_reduce_;
    table.all_to_all = mpcg_mpi_all_to_all_;
    table.start_send = mpcg_mpi_start_send_;
    table.start_receive = mpcg_mpi_start_receive_;
    table.wait = mpcg_mpi_wait_;
    return table;
}

/** mpcg_solve for this rank's local_rows rows. Every rank gets the same status and message. */
static inline int32_t mpcg_mpi_solve(MPI_Comm comm, int32_t local_rows, const int32_t *row_ptr,
                                     const int64_t *col_idx, const double *values, const double *b, double *x,
                                     const char *policy_file, mpcg_report *report) {
    const mpcg_communicator communicator = mpcg_mpi_communicator(comm);
    mpcg_matrix matrix;
    mpcg_config config;
    memset(&matrix, 0, sizeof matrix);
    memset(&config, 0, sizeof config);
    matrix.rows = local_rows;
    matrix.row_ptr = row_ptr;
    matrix.col_idx64 = col_idx;
    matrix.values = values;
    config.policy_file = policy_file;
    return mpcg_solve_distributed(&communicator, &matrix, &config, b, x, NULL, report);
}

/** mpcg_solver_create for this rank's rows. The mpcg_solver_* functions work on the result. */
static inline int32_t mpcg_mpi_solver_create(MPI_Comm comm, const mpcg_matrix *matrix, const mpcg_config *config,
                                             mpcg_solver **solver) {
    const mpcg_communicator communicator = mpcg_mpi_communicator(comm);
    return mpcg_solver_create_distributed(&communicator, matrix, config, solver);
}

#ifdef __cplusplus
}
#endif

#endif /* MPCG_MPI_H */
