! Every binding of mpcg_mpi.f90, on a chain with the solution x(i) = i.
program ranks_test
  use, intrinsic :: iso_c_binding
  use mpi_f08
  use mpcg
  use mpcg_mpi
  implicit none

  integer, parameter :: rows = 20
  integer(kind(MPI_SUCCESS)) :: rank, ranks
  integer(c_int32_t) :: starts(rows + 1), columns(3*rows)
  integer(c_int64_t) :: starts64(rows + 1), columns64(3*rows)
  real(c_double) :: values(3*rows), b(rows), x(rows), both(rows + 1, 2)
  integer(c_int32_t) :: statuses(2)
  integer :: first, i, j, k, world
  type(mpcg_report) :: report
  type(mpcg_solver) :: solver

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  world = MPI_COMM_WORLD%MPI_VAL
  first = rank*rows
  k = 0
  starts64(1) = 1
  columns64 = 0
  do i = first + 1, first + rows
    do j = max(i - 1, 1), min(i + 1, ranks*rows)
      k = k + 1
      columns64(k) = j
      values(k) = merge(2, -1, i == j)
    end do
    starts64(i - first + 1) = k + 1
  end do
  starts = int(starts64, c_int32_t)
  columns = int(columns64, c_int32_t)
  b = 0
  x = 0
  if (rank == ranks - 1) b(rows) = ranks*rows + 1

  call solved(mpcg_mpi_solve(MPI_COMM_WORLD, starts, columns, values, b, x))
  call solved(mpcg_mpi_solve(MPI_COMM_WORLD, starts, columns64, values, b, x))
  call solved(mpcg_mpi_solve(MPI_COMM_WORLD, starts64, columns64, values, b, x))
  call solved(mpcg_mpi_solve(world, starts, columns, values, b, x))
  call solved(mpcg_mpi_solve(world, starts, columns64, values, b, x))
  call solved(mpcg_mpi_solve(world, starts64, columns64, values, b, x, policy_file=' ', report=report))
  if (report%index_base /= 1) error stop 'report'

  if (solver%create(starts, columns, values, communicator=mpcg_mpi_communicator(int(world, c_int64_t))) /= MPCG_OK) &
    error stop 'create'
  if (solver%update(values(:k)) /= MPCG_OK) error stop 'update'
  call solved(solver%solve(b, x))

  both(:rows, 1) = b
  both(:rows, 2) = 2*b
  if (solver%solve_many_in_place(both(:rows, :), statuses) /= MPCG_OK) error stop 'columns'
  do i = 1, 2
    x = both(:rows, i)/i
    call solved(statuses(i))
  end do
  i = merge(1, 2, rank == 0)
  if (solver%solve_many_in_place(both(:rows, :), statuses(:i)) /= MPCG_ERROR_INVALID_ARGUMENT) error stop 'statuses'

  i = merge(rows - 1, rows, rank == 0)
  if (solver%solve(b, x(:i)) /= MPCG_ERROR_INVALID_ARGUMENT) error stop 'short x for a handle'
  if (mpcg_mpi_solve(world, starts, columns, values, b(:i), x) /= MPCG_ERROR_INVALID_ARGUMENT) error stop 'short b'
  if (index(mpcg_last_error(), 'b and x') == 0) error stop 'message'
  if (mpcg_mpi_solve(MPI_COMM_NULL, starts, columns, values, b, x) /= MPCG_ERROR_INVALID_ARGUMENT) error stop 'null'
  call solver%destroy()
  call MPI_Finalize()

contains

  subroutine solved(status)
    integer(c_int32_t), intent(in) :: status
    integer :: row
    if (status /= MPCG_OK .or. .not. all(abs(x - [(first + row, row=1, rows)]) < 1e-4_c_double)) then
      print '(a)', mpcg_last_error()
      error stop 'wrong solution'
    end if
    x = 0
  end subroutine

end program
