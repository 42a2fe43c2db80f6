! A cooling plate over MPI: du/dt = k(t) Laplace(u) on the unit square, by the implicit midpoint rule.
!
! Each rank holds consecutive rows and needs no halo of its own: mpcg finds the neighbours from the
! column indices. The result is checked against the Fourier series of the exact solution.
!
!   mpif90 include/mpcg.f90 include/mpcg_mpi.f90 examples/mpi/heat.f90 -Ltarget/release -lmpcg -o heat
!   LD_LIBRARY_PATH=target/release mpirun -n 2 ./heat [policy.toml]
program heat
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08
  use mpcg
  use mpcg_mpi
  implicit none

  integer, parameter :: side = 48, all_rows = side**2, steps = 20
  real(real64), parameter :: pi = acos(-1.0_real64), h = 1.0_real64/(side + 1)
  real(real64), parameter :: end_time = 0.04_real64, dt = end_time/steps

  integer, allocatable :: row_ptr(:), col_idx(:)
  real(real64), allocatable :: values(:), u(:), midpoint(:)
  integer :: rank, ranks, first, last, entries, step, row
  real(real64) :: error
  character(len=4096) :: policy_file
  type(mpcg_solver) :: solver

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  first = all_rows*rank/ranks + 1
  last = all_rows*(rank + 1)/ranks
  allocate (row_ptr(first:last + 1), col_idx(5*(last - first + 1)), values(5*(last - first + 1)))
  allocate (u(first:last), midpoint(first:last))
  u(:) = [(initial(x_of(row))*initial(y_of(row)), row=first, last)]
  midpoint(:) = u

  call get_command_argument(1, policy_file)
  call assemble(conductivity(0.0_real64))
  if (solver%create(row_ptr, col_idx, values, policy_file=policy_file, &
                    communicator=mpcg_mpi_communicator(MPI_COMM_WORLD)) /= MPCG_OK) call fail()
  do step = 1, steps
    call assemble(conductivity((step - 0.5_real64)*dt))
    if (solver%update(values(:entries)) /= MPCG_OK) call fail()
    if (solver%solve(u, midpoint) /= MPCG_OK) call fail()
    u(:) = 2*midpoint - u
  end do
  call solver%destroy()

  error = maxval(abs(u - [(series(x_of(row))*series(y_of(row)), row=first, last)]))/series(0.5_real64)**2
  call MPI_Allreduce(MPI_IN_PLACE, error, 1, MPI_REAL8, MPI_MAX, MPI_COMM_WORLD)
  if (rank == 0) print '(a, i0, /, a, es8.2)', 'ranks: ', ranks, 'relative error: ', error
  call MPI_Finalize()
  if (.not. error < 1e-3_real64) error stop 1

contains

  !> Every rank gets the same status, so all of them leave together.
  subroutine fail()
    print '(a)', mpcg_last_error()
    call MPI_Finalize()
    error stop 1
  end subroutine

  !> This rank's rows of I + (dt/2) k L.
  subroutine assemble(k)
    real(real64), intent(in) :: k
    real(real64) :: coupling
    integer :: i
    coupling = dt*k/(2*h**2)
    entries = 0
    row_ptr(first) = 1
    do i = first, last
      call add(i, 1 + 4*coupling)
      if (i > side) call add(i - side, -coupling)
      if (mod(i, side) /= 1) call add(i - 1, -coupling)
      if (mod(i, side) /= 0) call add(i + 1, -coupling)
      if (i <= all_rows - side) call add(i + side, -coupling)
      row_ptr(i + 1) = entries + 1
    end do
  end subroutine

  subroutine add(column, value)
    integer, intent(in) :: column
    real(real64), intent(in) :: value
    entries = entries + 1
    col_idx(entries) = column
    values(entries) = value
  end subroutine

  pure real(real64) function x_of(i)
    integer, intent(in) :: i
    x_of = (mod(i - 1, side) + 1)*h
  end function

  pure real(real64) function y_of(i)
    integer, intent(in) :: i
    y_of = ((i - 1)/side + 1)*h
  end function

  pure real(real64) function conductivity(t)
    real(real64), intent(in) :: t
    conductivity = 1 + t/end_time
  end function

  pure real(real64) function initial(x)
    real(real64), intent(in) :: x
    initial = 4*x*(1 - x)
  end function

  !> What becomes of initial(x) by the end time.
  pure real(real64) function series(x)
    real(real64), intent(in) :: x
    real(real64), parameter :: integral_of_k = 1.5_real64*end_time
    integer :: m
    series = sum([(32/(m*pi)**3*exp(-(m*pi)**2*integral_of_k)*sin(m*pi*x), m=1, 9, 2)])
  end function

end program
