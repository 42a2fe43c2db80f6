/* A host that uses MPI Sessions and never calls MPI_Init, on two rows with the solution (1, 2). */
#include <mpi.h>
#include <math.h>
#include <stdio.h>

/* The standard ABI of MPI 5.0 has none of these. */
#undef MPI_Comm_c2f
#undef MPI_Comm_f2c
#pragma GCC poison MPI_Fint MPI_Comm_c2f MPI_Comm_f2c
#include <mpcg_mpi.h>

int main(void) {
    const int32_t row_ptr[] = {0, 2};
    const int64_t col_idx[] = {0, 1};
    const double values[2][2] = {{2, -1}, {-1, 2}}, b[] = {0, 3};
    double x = 0;
    MPI_Session session;
    MPI_Group group;
    MPI_Comm comm;
    int rank;
    if (mpcg_mpi_solve(MPI_COMM_WORLD, 1, row_ptr, col_idx, values[0], b, &x, NULL, NULL) != MPCG_ERROR_INVALID_ARGUMENT)
        return 1;
    MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_ARE_FATAL, &session);
    MPI_Group_from_session_pset(session, "mpi://WORLD", &group);
    MPI_Comm_create_from_group(group, "mpcg.test", MPI_INFO_NULL, MPI_ERRORS_ARE_FATAL, &comm);
    MPI_Comm_rank(comm, &rank);
    for (int call = 0; call < 3; call++) {
        x = 0;
        if (mpcg_mpi_solve(comm, 1, row_ptr, col_idx, values[rank], b + rank, &x, NULL, NULL) != MPCG_OK) {
            puts(mpcg_last_error());
            return 2;
        }
    }
    MPI_Comm_free(&comm);
    MPI_Group_free(&group);
    MPI_Session_finalize(&session);
    return fabs(x - (rank + 1)) < 1e-7 ? 0 : 3;
}
