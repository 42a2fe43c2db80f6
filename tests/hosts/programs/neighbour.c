/* Links mpcg and another Rust library statically. */
#include "support.h"

int32_t neighbour_survives_a_panic(void);

int main(void) {
    System s = grid(8);
    CHECK(mpcg_solve(s.n, s.row_ptr, s.col_idx, s.values, s.b, s.x, NULL, NULL) == MPCG_OK);
    CHECK(relative_residual(&s) <= 1e-8 && neighbour_survives_a_panic());
    return failures != 0;
}
