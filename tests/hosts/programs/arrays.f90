! Arrays as real codes hold them, and solves in place, on a chain with the solution x(i) = i.
program arrays_test
  use, intrinsic :: iso_c_binding
  use mpcg
  implicit none

  integer, parameter :: n = 30, entries = 3*n - 2
  type :: node
    real(c_double) :: value, other
  end type
  integer(c_int32_t), pointer :: starts(:), rows(:), columns(:)
  real(c_double), pointer :: values(:), missing(:) => null()
  real(c_double), target :: spaced(2, entries)
  type(node), target :: nodes(entries)
  real(c_double) :: b(n), x(n), field(2, n)
  type(mpcg_solver) :: solver
  integer :: i, j, k

  allocate (starts(0:n), rows(entries), columns(entries), values(-1:entries - 2))
  k = 0
  starts(0) = 1
  do i = 1, n
    do j = max(i - 1, 1), min(i + 1, n)
      k = k + 1
      rows(k) = i
      columns(k) = j
      values(k - 2) = merge(2, -1, i == j)
    end do
    starts(i) = k + 1
  end do
  b = 0
  b(n) = n + 1
  x = b

  call solved(mpcg_solve_in_place(starts, columns, values, x))
  call solved(mpcg_solve_in_place(starts, int(columns, c_int64_t), values, x))
  call solved(mpcg_solve_in_place(int(starts, c_int64_t), columns, values, x))
  call solved(mpcg_solve_in_place(int(starts, c_int64_t), int(columns, c_int64_t), values, x))
  call solved(mpcg_solve_in_place(mpcg_coo(n, rows, columns, values), x))
  call solved(mpcg_solve(mpcg_csr(starts, columns, values), b, x))
  call with_assumed_shapes(starts, rows, columns, values)
  call solved(solver%solve_in_place(x))

  field(1, :) = b
  k = solver%solve_in_place(field(1, :))
  x = field(1, :)
  call solved(int(k, c_int32_t))
  ! A host that breaks the rule starts from zero too, although the array has to be packed.
  field(1, :) = 1
  call as_b_and_x(field(1, :), field(1, :))
  call refused(solver%solve_in_place(x(2:)), '')
  call refused(mpcg_solve_in_place(starts, columns, values, x(2:)), 'each row')

  spaced(1, :) = values
  nodes%value = values
  call refused(mpcg_solve(mpcg_csr(starts, columns, spaced(1, :)), b, x), 'contiguous')
  call refused(mpcg_solve(mpcg_coo(n, rows, columns, missing), b, x), 'differ in size')
  deallocate (values)
  values => nodes%value
  call refused(mpcg_solve(mpcg_csr(starts, columns, values), b, x), 'contiguous')
  call solver%destroy()
  deallocate (starts, rows, columns)

contains

  subroutine with_assumed_shapes(ia, ir, ja, a)
    integer(c_int32_t), intent(in), target :: ia(:), ir(:), ja(:)
    real(c_double), intent(in), target :: a(:)
    call solved(mpcg_solve(mpcg_coo(n, ir, ja, a), b, x))
    if (solver%create(mpcg_csr(ia, ja, a)) /= MPCG_OK) error stop 'create'
  end subroutine

  subroutine as_b_and_x(first, second)
    real(c_double), target :: first(:), second(:)
    type(mpcg_report) :: report
    if (solver%solve(first, second, report) /= MPCG_OK) error stop 'one array'
    if (abs(report%initial_residual**2 - n) > 1e-9_c_double) error stop 'b was the guess'
  end subroutine

  subroutine solved(status)
    integer(c_int32_t), intent(in) :: status
    integer :: row
    if (status /= MPCG_OK .or. .not. all(abs(x - [(row, row=1, n)]) < 1e-5_c_double)) then
      print '(a)', mpcg_last_error()
      error stop 'wrong solution'
    end if
    x = b
  end subroutine

  subroutine refused(status, cause)
    integer(c_int32_t), intent(in) :: status
    character(len=*), intent(in) :: cause
    if (status /= MPCG_ERROR_INVALID_ARGUMENT) error stop 'not refused'
    if (index(mpcg_last_error(), cause) == 0) error stop 'wrong cause'
  end subroutine

end program
