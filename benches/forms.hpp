// A serial system's matrix, rearranged as various codes hold it.
#pragma once
#include <mpcg.h>

#include <numeric>
#include <random>

#include "system.hpp"

struct Form {
    std::vector<int> ptr{0}, row, col;
    std::vector<double> val;
    mpcg_matrix matrix{};

    Form(const System &s, const std::string &name) {
        std::mt19937 random(1);
        for (int i = 0; i < s.n; i++) {
            std::vector<int> places(s.ptr[i + 1] - s.ptr[i]);
            std::iota(places.begin(), places.end(), s.ptr[i]);
            if (name == "diagonal-first") std::stable_partition(places.begin(), places.end(), [&](int k) { return s.col[k] == i; });
            if (name == "unsorted") std::shuffle(places.begin(), places.end(), random);
            for (int k : places) {
                if (name == "upper" && s.col[k] < i) continue;
                bool is_off = name == "noisy" && random() % 2;
                row.push_back(i), col.push_back(s.col[k]), val.push_back(is_off ? std::nextafter(s.val[k], 0.0) : s.val[k]);
            }
            ptr.push_back(int(col.size()));
        }
        matrix.rows = s.n, matrix.entries = int64_t(val.size()), matrix.col_idx = col.data(), matrix.values = val.data();
        matrix.by_columns = name == "columns";
        if (name == "triplets") matrix.row_idx = row.data();
        else matrix.row_ptr = ptr.data();
    }
};
