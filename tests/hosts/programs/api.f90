! Every serial binding of mpcg.f90. The argument is the expected version.
module hooks
  use, intrinsic :: iso_c_binding
  use mpcg
  implicit none

  integer, parameter :: n = 60
  integer :: failures = 0
  integer, target :: lines = 0, monitored = 0, freed = 0, applied = 0
  type(mpcg_iteration) :: latest
  real(c_double), target :: tolerance = 0

contains

  subroutine check(holds, label)
    logical, intent(in) :: holds
    character(len=*), intent(in) :: label
    if (holds) return
    failures = failures + 1
    print '(4a)', 'failed: ', label, '; last error: ', mpcg_last_error()
  end subroutine

  subroutine expect(status, expected, label)
    integer(c_int32_t), intent(in) :: status, expected
    character(len=*), intent(in) :: label
    call check(status == expected, label//' gave '//mpcg_status_name(status))
  end subroutine

  subroutine count_call(counter) bind(c)
    type(c_ptr), value :: counter
    integer, pointer :: calls
    call c_f_pointer(counter, calls)
    calls = calls + 1
  end subroutine

  integer(c_int32_t) function cancel_third(user_data, iteration) bind(c)
    type(c_ptr), value :: user_data
    type(mpcg_iteration), intent(in) :: iteration
    call count_call(user_data)
    latest = iteration
    cancel_third = merge(1_c_int32_t, 0_c_int32_t, iteration%number == 3)
  end function

  integer(c_int32_t) function divide(user_data, rows, r, z) bind(c)
    type(c_ptr), value :: user_data
    integer(c_int64_t), value :: rows
    real(c_double), intent(in) :: r(rows)
    real(c_double), intent(out) :: z(rows)
    call count_call(user_data)
    z = r/2.1_c_double
    divide = 0
  end function

  subroutine log_line(user_data, level, line) bind(c)
    type(c_ptr), value :: user_data
    integer(c_int32_t), value :: level
    character(kind=c_char), intent(in) :: line(*)
    if (index(mpcg_string(line), 'adaptive') > 0 .and. level == MPCG_LOG_INFO) call count_call(user_data)
  end subroutine

  integer(c_int32_t) function create(user_data, options, state) result(status) bind(c)
    type(c_ptr), value :: user_data, options
    type(c_ptr), intent(inout) :: state
    integer(c_int32_t) :: narrow
    integer(c_int64_t) :: wide
    logical :: flag
    character(len=:), allocatable :: text, key
    call check(c_associated(user_data, c_loc(freed)), 'user data')
    narrow = 0
    wide = 0
    flag = .false.
    text = 'default'
    tolerance = 0
    call expect(mpcg_policy_options_get(options, 'complaint  ', text), MPCG_OK, 'text option')
    if (text /= 'default') then
      status = mpcg_policy_fail(text)
      return
    end if
    call expect(mpcg_policy_options_get(options, 'tolerance', tolerance), MPCG_OK, 'number option')
    call expect(mpcg_policy_options_get(options, 'big', narrow), MPCG_ERROR_POLICY, 'option beyond 32 bits')
    call expect(mpcg_policy_options_get(options, 'big', wide), MPCG_OK, 'wide option')
    call expect(mpcg_policy_options_get(options, 'count', narrow), MPCG_OK, 'narrow option')
    call expect(mpcg_policy_options_get(options, 'flag', flag), MPCG_OK, 'logical option')
    call check(narrow == 3 .and. wide == 2_c_int64_t**40 .and. flag, 'option values')
    status = mpcg_policy_options_key(options, 1, key)
    call check(key == 'big', 'first key')
    status = mpcg_policy_options_key(options, 5, key)
    call check(len(key) == 0, 'key past the last')
    state = user_data
  end function

  integer(c_int32_t) function choose(state, problem, context, plan) result(status) bind(c)
    type(c_ptr), value :: state, context
    type(mpcg_problem), intent(in) :: problem
    type(mpcg_plan), intent(inout) :: plan
    integer(c_int64_t) :: diameter
    type(mpcg_probe) :: probe
    type(mpcg_trial) :: trial
    call expect(mpcg_context_pseudo_diameter(context, diameter), MPCG_OK, 'diameter')
    call expect(mpcg_context_trial(context, mpcg_plan(kind=MPCG_PLAN_DOUBLE), trial), MPCG_OK, 'trial')
    call expect(mpcg_context_probe(context, 2, probe), MPCG_OK, 'probe')
    call check(c_associated(state) .and. problem%rows == n .and. diameter == n - 1, 'features')
    call check(trial%converged == 1 .and. probe%iterations == 2, 'trial and probe')
    if (tolerance > 0) plan = mpcg_plan(kind=MPCG_PLAN_SWITCH_AT, switch_tolerance=tolerance)
    status = mpcg_context_note(context, 'chosen   ')
  end function

  integer(c_int32_t) function switch_at_once(state, refresh) bind(c)
    type(c_ptr), value :: state
    type(mpcg_refresh), intent(in) :: refresh
    call check(c_associated(state) .and. refresh%count == 1, 'refresh')
    switch_at_once = 1
  end function

end module

program api
  use hooks
  implicit none

  character(len=*), parameter :: jacobi = "preconditioner.kind = 'jacobi'"//new_line('a')
  integer(c_int32_t), target :: starts(n + 1), columns(3*n - 2), rows(3*n - 2)
  integer(c_int64_t), target :: starts64(n + 1), columns64(3*n - 2), rows64(3*n - 2)
  real(c_double), target :: values(3*n - 2), diagonal(n), b(n), x(n)
  type(mpcg_report) :: report
  type(mpcg_solver) :: solver

  call assemble()
  call names()
  call one_shot()
  call descriptors()
  call many_columns()
  call own_preconditioner()
  call handles()
  call callbacks()
  if (failures > 0) error stop 1

contains

  subroutine assemble()
    integer :: i, j, k
    k = 0
    starts64(1) = 1
    do i = 1, n
      do j = max(i - 1, 1), min(i + 1, n)
        k = k + 1
        rows64(k) = i
        columns64(k) = j
        values(k) = merge(2.1_c_double, -1.0_c_double, i == j)
      end do
      starts64(i + 1) = k + 1
      b(i) = i
    end do
    starts = int(starts64, c_int32_t)
    columns = int(columns64, c_int32_t)
    rows = int(rows64, c_int32_t)
    diagonal = 0
    x = 0
  end subroutine

  !> Checks x against values and diagonal, and zeroes it for the next solve.
  subroutine solved(status, label)
    integer(c_int32_t), intent(in) :: status
    character(len=*), intent(in) :: label
    real(c_double) :: r(n)
    integer :: k
    call expect(status, MPCG_OK, label)
    r = b - diagonal*x
    do k = 1, size(values)
      r(rows(k)) = r(rows(k)) - values(k)*x(columns(k))
    end do
    call check(norm2(r) <= 1e-8_c_double*norm2(b), label//': residual')
    x = 0
  end subroutine

  subroutine names()
    character(len=32) :: version
    call get_command_argument(1, version)
    call check(mpcg_version() == version, 'version')
    call check(mpcg_status_name(2_c_int64_t) == 'MPCG_STAGNATED', 'wide status name')
    call check(mpcg_status_name(MPCG_ERROR_CONFIG) == 'MPCG_ERROR_CONFIG', 'status name')
  end subroutine

  subroutine one_shot()
    character(len=80) :: padded
    real(c_double) :: strided(2, n)
    integer :: unit
    call solved(mpcg_solve(starts, columns, values, b, x), '32, 32')
    call solved(mpcg_solve(starts, columns64, values, b, x), '32, 64')
    call solved(mpcg_solve(starts64, columns, values, b, x), '64, 32')
    call solved(mpcg_solve(starts64, columns64, values, b, x, report=report), '64, 64')
    call check(report%index_base == 1 .and. report%worst_row >= 1, 'base')
    call solved(mpcg_solve(starts - 1, columns - 1, [values, values], b, x), 'base 0, spare values')
    strided(1, :) = b
    strided(2, :) = 0
    call expect(mpcg_solve(starts, columns, values, strided(1, :), strided(2, :)), MPCG_OK, 'strided')
    x = strided(2, :)
    call solved(MPCG_OK, 'strided')
    call expect(mpcg_solve(starts(:1), columns(:0), values(:0), b(:0), x(:0)), MPCG_OK, 'no rows')

    padded = 'policy.toml'
    open (newunit=unit, file=padded, action='write')
    write (unit, '(a)') "policy.kind = 'double'"
    close (unit)
    call solved(mpcg_solve(starts, columns, values, b, x, policy_file=padded, report=report), 'padded path')
    call check(mpcg_string(report%policy) == 'double', 'policy from a file')

    call expect(mpcg_solve(starts, columns, values, b, x(2:)), MPCG_ERROR_INVALID_ARGUMENT, 'short x')
    call check(index(mpcg_last_error(), 'b and x') == 1, 'message for short x')
    call expect(mpcg_solve(starts, columns(2:), values, b, x), MPCG_ERROR_BAD_ROW_POINTER, 'short col_idx')
    call expect(mpcg_solve(starts, columns, values(:0), b, x), MPCG_ERROR_NULL_ARGUMENT, 'empty values')
    call expect(mpcg_solve(starts, columns, values, b, x, 'absent'), MPCG_ERROR_POLICY_FILE, 'absent file')
  end subroutine

  subroutine descriptors()
    call solved(mpcg_solve(mpcg_coo(n, rows, columns, values), b, x, policy_text=jacobi), 'triplets')
    diagonal = 0.5_c_double
    call solved(mpcg_solve(mpcg_coo(n, rows64, columns64, values, diagonal), b, x), 'wide triplets')
    call solved(mpcg_solve(mpcg_csr(starts, columns, values, diagonal, MPCG_STORAGE_FULL), b, x), 'diagonal')
    call expect(solver%create(mpcg_csr(starts, columns, values, diagonal)), MPCG_OK, 'create from a view')
    diagonal = 2
    call expect(solver%update(values, diagonal(2:)), MPCG_ERROR_INVALID_ARGUMENT, 'short new diagonal')
    call expect(solver%update(values, diagonal), MPCG_OK, 'new diagonal')
    call solved(solver%solve(b, x), 'new diagonal')
    diagonal = 0
    call expect(solver%create(mpcg_csr(starts, columns, values, storage=MPCG_STORAGE_LOWER)), &
                MPCG_ERROR_BAD_INDEX, 'wrong storage')
    call expect(solver%create(mpcg_csr(starts, columns, values, diagonal(2:))), &
                MPCG_ERROR_INVALID_ARGUMENT, 'short diagonal')
    call expect(solver%create(mpcg_coo(n, rows(2:), columns, values)), MPCG_ERROR_INVALID_ARGUMENT, 'short row_idx')
    call expect(solver%solve(b, x), MPCG_ERROR_NULL_ARGUMENT, 'solve after a failed create')
  end subroutine

  !> Three known solutions and their right-hand sides.
  subroutine make_columns(exact, loads)
    real(c_double), intent(out) :: exact(n, 3), loads(n, 3)
    integer :: k
    exact = reshape([(2 + sin(real(k*k, c_double)), k=1, 3*n)], [n, 3])
    loads = 0
    do k = 1, size(values)
      loads(rows(k), :) = loads(rows(k), :) + values(k)*exact(columns(k), :)
    end do
  end subroutine

  logical function near(found, exact)
    real(c_double), intent(in) :: found(:, :), exact(:, :)
    near = all(abs(found - exact) < 1e-4_c_double)
  end function

  subroutine many_columns()
    real(c_double) :: exact(n, 3), loads(n, 3), work(2*n + 1, 3), found(n, 3)
    integer(c_int32_t) :: statuses(3)
    type(mpcg_report) :: reports(3)
    call make_columns(exact, loads)
    call expect(solver%create(starts, columns, values, policy_text="preconditioner.kind = 'cholesky'"), MPCG_OK, 'factor')
    work = 0
    call expect(solver%solve_many(loads, work(2:n + 1, :), statuses, reports), MPCG_OK, 'a leading dimension')
    call check(near(work(2:n + 1, :), exact) .and. all(statuses == MPCG_OK), 'a leading dimension')
    call check(maxval(abs(work(1, :))) + maxval(abs(work(n + 2:, :))) <= 0, 'rows outside the section')
    call check(mpcg_string(reports(3)%preconditioner) == 'cholesky' .and. all(reports%error_estimate < 1e-5), 'reports')

    work(:n, :) = loads
    call expect(solver%solve_many(work(:n, :), work(n + 2:, :)), MPCG_OK, 'two sections of one array')
    call check(near(work(n + 2:, :), exact), 'two sections of one array')
    call expect(solver%solve_many_in_place(work(:n, :)), MPCG_OK, 'in place')
    call check(near(work(:n, :), exact), 'in place')
    work(2::2, 3:1:-1) = loads
    call expect(solver%solve_many_in_place(work(2::2, 3:1:-1), statuses(3:1:-1)), MPCG_OK, 'strides')
    call check(near(work(2::2, 3:1:-1), exact), 'strides')
    call expect(solver%solve_many(loads(:, :0), found(:, :0), statuses(:0)), MPCG_OK, 'no columns')

    found = 0
    loads(5, 1) = transfer(int(z'7FF0000000000000', c_int64_t), 1.0_c_double)
    call expect(solver%solve_many(loads, found, statuses), MPCG_ERROR_NOT_FINITE, 'an infinite load')
    call check(all(statuses == [MPCG_ERROR_NOT_FINITE, MPCG_OK, MPCG_OK]), 'statuses')
    call check(near(found(:, 2:), exact(:, 2:)), 'the other columns')
    call expect(solver%solve_many(loads, found(2:, :)), MPCG_ERROR_INVALID_ARGUMENT, 'few rows')
    call expect(solver%solve_many(loads, found(:, 2:)), MPCG_ERROR_INVALID_ARGUMENT, 'few columns')
    call expect(solver%solve_many(loads, found, statuses(2:)), MPCG_ERROR_INVALID_ARGUMENT, 'few statuses')
    call check(index(mpcg_last_error(), 'statuses') > 0 .and. statuses(3) < 0, 'message for few statuses')
  end subroutine

  subroutine own_preconditioner()
    real(c_double) :: exact(n, 3), loads(n, 3), found(n, 3)
    call make_columns(exact, loads)
    found = 0
    call expect(solver%create(starts, columns, values, policy_text=jacobi), MPCG_OK, 'create for a preconditioner')
    call expect(solver%set_preconditioner(divide, c_loc(applied)), MPCG_OK, 'own preconditioner')
    call expect(solver%solve(loads(:, 1), found(:, 1), report), MPCG_OK, 'own preconditioner')
    call check(mpcg_string(report%preconditioner) == 'user' .and. applied > 0, 'own preconditioner in use')
    call expect(solver%set_preconditioner(), MPCG_OK, 'configured preconditioner')
    applied = 0
    call expect(solver%solve_many(loads(:, 2:), found(:, 2:)), MPCG_OK, 'configured preconditioner')
    call check(near(found, exact) .and. applied == 0, 'solutions under both preconditioners')
  end subroutine

  subroutine handles()
    integer(c_int32_t), target :: nodes(n), components(n)
    real(c_double), target :: points(2, n/2)
    type(mpcg_matrix) :: labelled
    integer :: k
    call expect(solver%create(starts, columns64, values), MPCG_OK, 'create 32, 64')
    call expect(solver%create(starts64, columns, values), MPCG_OK, 'create 64, 32')
    call expect(solver%create(starts64, columns64, values, policy_file='policy.toml'), MPCG_OK, 'create 64, 64')
    call solved(solver%solve(b, x, report), 'wide handle')
    call check(report%single_iterations == 0, 'policy of a handle')
    call expect(solver%create(starts, columns, values, equation='heat  ', &
                              policy_text=jacobi//"solver.recycle = false"//new_line('a')// &
                              "equation.heat.policy.kind = 'fixed'"), MPCG_OK, 'create')
    call check(solver%rows() == n, 'rows')
    call check(solver%entries() == size(values), 'entries')
    values = 3*values
    call expect(solver%update([values, values]), MPCG_OK, 'update from a longer array')
    call expect(solver%update(values, reuse=MPCG_REUSE_PRECONDITIONER), MPCG_OK, 'update')
    call expect(solver%set_coordinates(reshape(b, [2, n/2])), MPCG_OK, 'coordinates')
    call expect(solver%set_coordinates(reshape(b, [2, 3])), MPCG_ERROR_INVALID_ARGUMENT, 'few coordinates')
    nodes = int([(mod(k, n/2) + 1, k = 0, n - 1)], c_int32_t)
    components = int([(merge(1, 2, k < n/2), k = 0, n - 1)], c_int32_t)
    points = reshape(b, [2, n/2])
    call expect(solver%set_nodes(nodes, components), MPCG_OK, 'nodes')
    call expect(solver%set_nodes(nodes - 1_c_int32_t, components), MPCG_ERROR_INVALID_ARGUMENT, 'nodes from 0')
    labelled = mpcg_with_nodes(mpcg_csr(starts, columns, values), nodes, components)
    call expect(mpcg_solve(mpcg_with_coordinates(labelled, points), b, x), MPCG_OK, 'nodes of a matrix')
    call expect(mpcg_solve(mpcg_with_coordinates(labelled, points(:, 2:)), b, x), MPCG_ERROR_INVALID_ARGUMENT, &
                'few points of a matrix')
    call expect(solver%set_near_null_space(reshape([b, b**2], [n, 2]), block_size=2), MPCG_OK, 'vectors')
    call solved(solver%solve(b, x, report), 'after an update')
    call check(mpcg_string(report%policy) == 'fixed', 'policy of an equation')
    call expect(solver%solve(b(2:), x), MPCG_ERROR_INVALID_ARGUMENT, 'short b')
    call expect(solver%solve(b, x(2:)), MPCG_ERROR_INVALID_ARGUMENT, 'short x')
    ! Another b, which the earlier solutions do not answer.
    b = b(n:1:-1)
    call expect(solver%solve(b, x, options=mpcg_solve_options(max_iterations=2)), MPCG_ITERATION_LIMIT, 'cap')
    call expect(solver%solve(b, x, options=mpcg_solve_options(monitor=c_funloc(cancel_third), &
                                                              user_data=c_loc(monitored))), MPCG_CANCELLED, 'monitor')
    call check(monitored == 3, 'monitor calls')
    call check(min(latest%largest_change_row, latest%largest_residual_row) >= 1, 'rows that the monitor sees')
    call solver%destroy()
    call solver%destroy()
    call check(solver%rows() == -1, 'rows after destroy')
    x = 0
  end subroutine

  subroutine callbacks()
    character(len=*), parameter :: own = jacobi//"policy.kind = 'my.own'"//new_line('a')//'policy.options = {'
    character(len=*), parameter :: usual = own//'big = 1099511627776, count = 3, flag = true'
    type(mpcg_matrix) :: a
    a = mpcg_csr(starts, columns, values)
    call expect(mpcg_set_log_callback(MPCG_LOG_INFO, log_line, c_loc(lines)), MPCG_OK, 'log')
    call solved(mpcg_solve(a, b, x), 'logged')
    call expect(mpcg_set_log_callback(MPCG_LOG_INFO), MPCG_OK, 'log off')
    call solved(mpcg_solve(a, b, x), 'not logged')
    call check(lines == 1, 'log lines')

    call expect(mpcg_policy_register('my.own ', choose, switch_at_once, create, release=count_call, &
                                     user_data=c_loc(freed), destroy=count_call), MPCG_OK, 'register')
    call solved(mpcg_solve(a, b, x, policy_text=usual//'}', report=report), 'refreshing plug-in')
    call check(report%switch_reason == MPCG_SWITCH_POLICY_DECISION, 'switch at a refresh')
    call solved(mpcg_solve(a, b, x, policy_text=usual//', tolerance = 1e-3}', report=report), 'switching plug-in')
    call check(report%switch_reason == MPCG_SWITCH_TOLERANCE_REACHED, 'switch at a tolerance')
    call check(mpcg_string(report%notes)//'.' == 'chosen.', 'note')
    call expect(mpcg_solve(a, b, x, policy_text=own//"complaint = 'no thanks'}"), MPCG_ERROR_POLICY, 'refusal')
    call check(index(mpcg_last_error(), 'no thanks') > 0, 'message of a refusal')
    call expect(mpcg_policy_register('my.own', choose), MPCG_OK, 'register again')
    call check(freed == 3, 'two states and the user data freed')
  end subroutine

end program
