! A cooling plate whose conductivity grows with time: du/dt = k(t) Laplace(u) on the unit square.
!
! One solver serves the whole time loop. Each step of the implicit midpoint rule gives it new values
! on the same pattern. The result is checked against the Fourier series of the exact solution.
program heat
  use, intrinsic :: iso_fortran_env, only: real64
  use mpcg
  implicit none

  integer, parameter :: side = 48, rows = side**2, steps = 40
  real(real64), parameter :: pi = acos(-1.0_real64), h = 1.0_real64/(side + 1)
  real(real64), parameter :: end_time = 0.04_real64, dt = end_time/steps

  integer, save :: row_ptr(rows + 1), col_idx(5*rows), entries
  real(real64), save :: values(5*rows), u(rows), midpoint(rows)
  integer :: step, row
  real(real64) :: error
  character(len=4096) :: policy_file
  type(mpcg_solver) :: solver
  type(mpcg_report) :: report

  u = [(initial(x_of(row))*initial(y_of(row)), row=1, rows)]
  midpoint = u

  call get_command_argument(1, policy_file)
  call assemble(conductivity(0.0_real64))
  if (solver%create(row_ptr, col_idx, values, policy_file=policy_file) /= MPCG_OK) call fail()

  do step = 1, steps
    call assemble(conductivity((step - 0.5_real64)*dt))
    ! mpcg keeps the old preconditioner for as long as that pays.
    if (solver%update(values(:entries)) /= MPCG_OK) call fail()
    ! The previous midpoint is the guess.
    if (solver%solve(u, midpoint, report) /= MPCG_OK) call fail()
    u = 2*midpoint - u
    if (mod(step, 10) == 0) print '(a, i2, a, f8.6, a, i0)', 'step ', step, ': hottest ', maxval(u), &
      ', iterations ', report%single_iterations + report%double_iterations
  end do
  call solver%destroy()

  error = maxval(abs(u - [(series(x_of(row))*series(y_of(row)), row=1, rows)]))/maxval(u)
  print '(a, es8.2)', 'relative error: ', error
  if (.not. error < 1e-3_real64) error stop 1

contains

  subroutine fail()
    print '(a)', mpcg_last_error()
    error stop 1
  end subroutine

  !> I + (dt/2) k L, with the diagonal first in each row.
  subroutine assemble(k)
    real(real64), intent(in) :: k
    real(real64) :: coupling
    integer :: i
    coupling = dt*k/(2*h**2)
    entries = 0
    row_ptr(1) = 1
    do i = 1, rows
      call add(i, 1 + 4*coupling)
      if (i > side) call add(i - side, -coupling)
      if (mod(i, side) /= 1) call add(i - 1, -coupling)
      if (mod(i, side) /= 0) call add(i + 1, -coupling)
      if (i <= rows - side) call add(i + side, -coupling)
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
