! The shortest way in: one call solves -Laplace(u) = 1 on the unit square, with u = 0 on the boundary.
!
!   gfortran include/mpcg.f90 examples/fortran/laplace.f90 -Ltarget/release -lmpcg -o laplace
!   LD_LIBRARY_PATH=target/release ./laplace [examples/policies/knn.toml]
program laplace
  use, intrinsic :: iso_fortran_env, only: real64
  use mpcg
  implicit none

  integer, parameter :: side = 63, rows = side**2
  integer, save :: row_ptr(rows + 1), col_idx(5*rows), entries = 0
  real(real64), save :: values(5*rows), b(rows), u(rows), r(rows)
  integer :: row
  character(len=4096) :: policy_file
  type(mpcg_report) :: report

  row_ptr(1) = 1
  do row = 1, rows
    if (row > side) call add(row - side, -1)
    if (mod(row, side) /= 1) call add(row - 1, -1)
    call add(row, 4)
    if (mod(row, side) /= 0) call add(row + 1, -1)
    if (row <= rows - side) call add(row + side, -1)
    row_ptr(row + 1) = entries + 1
  end do
  b = 1.0_real64/(side + 1)**2
  u = b ! the solution takes the place of the right-hand side

  call get_command_argument(1, policy_file) ! blank, and so the defaults, if there is none
  if (mpcg_solve_in_place(row_ptr, col_idx, values, u, policy_file=policy_file, report=report) /= MPCG_OK) then
    print '(a)', mpcg_last_error()
    error stop 1
  end if

  do row = 1, rows
    associate (first => row_ptr(row), last => row_ptr(row + 1) - 1)
      r(row) = b(row) - dot_product(values(first:last), u(col_idx(first:last)))
    end associate
  end do
  print '(2a)', 'policy: ', mpcg_string(report%policy)
  print '(2a)', 'preconditioner: ', mpcg_string(report%preconditioner)
  print '(a, i0)', 'single iterations: ', report%single_iterations
  print '(a, i0)', 'double iterations: ', report%double_iterations
  print '(a, es9.3)', 'residual: ', norm2(r)/norm2(b)
  print '(a, f8.6)', 'u at the centre: ', u((rows + 1)/2)

contains

  subroutine add(column, value)
    integer, intent(in) :: column, value
    entries = entries + 1
    col_idx(entries) = column
    values(entries) = value
  end subroutine

end program
