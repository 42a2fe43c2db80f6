! A host that uses MPI Sessions and never calls MPI_Init, on two rows with the solution (1, 2).
program session_test
  use, intrinsic :: iso_c_binding
  use mpi_f08
  use mpcg
  use mpcg_mpi
  implicit none

  type(MPI_Session) :: session
  type(MPI_Group) :: group
  type(MPI_Comm) :: comm
  integer, target :: starts(2) = [1, 3], columns(2) = [1, 2]
  real(c_double), target :: values(2)
  real(c_double) :: x(1)
  integer :: rank

  call MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_ARE_FATAL, session)
  call MPI_Group_from_session_pset(session, 'mpi://WORLD', group)
  call MPI_Comm_create_from_group(group, 'mpcg.test', MPI_INFO_NULL, MPI_ERRORS_ARE_FATAL, comm)
  call MPI_Comm_rank(comm, rank)
  values = merge(2, -1, columns == rank + 1)
  x = 3*rank
  if (mpcg_solve_in_place(mpcg_csr(starts, columns, values), x, communicator=mpcg_mpi_communicator(comm)) /= MPCG_OK) &
    error stop 'refused'
  if (abs(x(1) - (rank + 1)) > 1e-7_c_double) error stop 'wrong solution'
  call MPI_Comm_free(comm)
  call MPI_Group_free(group)
  call MPI_Session_finalize(session)
end program
